"""One layer of docs/reference/model.md with all its binaries, written apart from the product.

An expression is a matrix with a row for each step and a column for each variable. Powers are in
thousandths of the PV rating.
"""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.optimization.physics import inputs, inverter_rating, plant_of, wiring

MOST_VARIABLES, BUS_VARIABLES = 48, 14
"""For each step: of the central bus, and of each local one."""


def optimum(request, plan=None):
    """The least objective plus penalties; None if the request or a floor cannot be met.

    With `plan`, leaving its powers is very dear, which gives what that plan really costs.
    """
    model = Model(request)
    for name, power in model.powers.items() if plan else ():
        planned = np.array(getattr(plan.upper or plan.lower, name)) / model.unit
        above, below = model.variable(), model.variable()
        model.require(power - above + below, planned, planned)
        model.cost += 1000 * model.worth * model.hours @ (above + below)
    return model.solve()


class Model:
    def __init__(self, request):
        self.name = name = "upper" if "upper" in request else "lower"
        self.plant, self.layer = plant_of(request), request[name]
        self.options, self.state = request.get("options", {}), request["state"]
        self.state = self.state | {
            f"{n}_soc": soc for n, soc in self.state.get("store_soc", {}).items()
        }
        self.unit = self.plant["pv"]["rated_kw"] / 1000
        available, demand, self.hours = inputs(request, name)
        self.n = n = len(demand)
        self.step_s = self.layer.get("step_s", 1800 if name == "upper" else 10)
        self.start_s = datetime.fromisoformat(request["start"]).timestamp()
        self.highs, self.whole, self.rows, self.powers = [], [], [], {}
        width = MOST_VARIABLES + BUS_VARIABLES * len(request["plant"].get("buses", ()))
        width += 4 * len(request.get("tariff", {}).get("demand", ()))
        self.cost, self.constant = np.zeros(width * n), 0.0
        self.objective = self.options.get("objective", "self_sufficiency")
        self.assist = self.options.get("battery_assist_kw", 0) / self.unit
        self.scheduled = name == "lower" and not self.options.get("unified")

        pv = self.variable(available / self.unit)
        imported, exported, supply = self.grid(n, one_way=True)
        self.powers["grid_kw"], self.worth = imported - exported, 1
        self.imported, self.exported = imported, exported
        devices = {"bus": self.given("scheduled_kw"), "meter": self.given("meter_scheduled_kw")}
        for store in request["plant"].get("stores", ()) if name == "upper" else ():
            devices[self.plant[store]["at"]] += self.other_store(store)
        at_meter = {"meter_load_kw", "meter_pv_kw"} & self.layer.keys() or devices["meter"].any()
        if at_meter or "inverter_kw" in self.plant["grid"]:
            supply = self.inverter(request, devices["meter"])
        supply = supply + devices["bus"]
        if self.objective == "cost":
            buy, sell = self.series("import_price"), self.series("export_price")
            if "tariff" in request:
                buy, sell = self.tariff(request["tariff"], ZoneInfo(request["timezone"]))
            self.cost += (self.hours * buy) @ imported - (self.hours * sell) @ exported
            self.worth = np.abs([buy, sell]).max() or 1
        else:
            self.cost += self.hours @ (imported - pv)
            self.constant += self.hours @ available / self.unit
        stored = {}
        for store in ("battery", "supercap") if name == "lower" else ("battery",):
            power, stored[store] = self.store(
                store, counted=store != "battery" or not self.scheduled
            )
            self.powers[f"{store}_kw"], supply = power, supply + power
        if "min_battery_soc" in self.layer and self.plant["battery"]["capacity_kwh"]:
            floors = self.energy_at("battery", self.series("min_battery_soc"))
            self.require(360 * stored["battery"], low=360 * floors)
        if not self.scheduled:
            self.cost -= self.options.get("stored_energy_value", 0) * stored["battery"][-1]
            if self.objective == "cost" and self.options.get("peak_price_per_kw"):
                self.peak()
        for bus in request["plant"].get("buses", ()):
            supply = supply - self.local_bus(request["plant"]["buses"][bus], bus)
        self.require(pv + supply, demand / self.unit, demand / self.unit)

        if name == "upper":
            self.reserve(stored["battery"])
        elif self.scheduled:
            self.schedule()
        else:
            self.slots()
        if name == "lower" and "pv_low_kw" in self.layer:
            self.band(available / self.unit, demand / self.unit, stored["supercap"])

    def series(self, key, default=0, table=None):
        values = (self.layer if table is None else table).get(key, default)
        return np.broadcast_to(values, len(self.layer["pv_kw"]))[-self.n :]

    def either(self, first, most_first, second, most_second):
        """In each step, one of two expressions is at most zero."""
        which = self.variable(1, whole=True)
        self.require(first - most_first * which, high=0)
        self.require(second + most_second * which, high=most_second)

    def given(self, key):
        """A power that another plan has decided."""
        if key not in self.layer:
            return np.zeros((self.n, len(self.cost)))
        given = self.series(key) / self.unit
        size = self.variable()
        self.require(size, abs(given), abs(given))
        return np.sign(given)[:, None] * size

    def tariff(self, tariff, zone):
        """Adds the demand charges, and gives the prices of import and export."""
        edges_s = self.start_s + np.append(0, np.cumsum(self.hours * 3600).round())
        taxed = 1 + tariff["tax"]

        def holds(entry, time_s):
            begins, ends = entry.get("hours", "00:00-24:00").split("-")
            clock = f"{datetime.fromtimestamp(time_s, zone):%H:%M}"
            return begins <= clock < ends if begins < ends else not ends <= clock < begins

        for number, charge in enumerate(tariff["demand"] * (not self.scheduled)):
            length_s, so_far = 60 * charge["minutes"], self.state["billing"]["demand"][number]
            months = {}
            for begins_s in np.arange(self.start_s // length_s * length_s, edges_s[-1], length_s):
                if holds(charge, begins_s + length_s / 2):
                    shares = np.diff(edges_s.clip(begins_s, begins_s + length_s)) / length_s
                    before = so_far["interval_kwh"] * 3600 / length_s * (begins_s < self.start_s)
                    month = datetime.fromtimestamp(begins_s, zone).month
                    months.setdefault(month, []).append((shares @ self.imported, before))
            for intervals in months.values():
                paid = so_far["peak_kw"]  # A later month is expected to peak as this one has.
                lower_price = 0
                for tier in ({"above_kw": 0, "per_kw": charge["per_kw"]}, *charge["tiers"]):
                    excess = self.variable()[0]
                    for mean, before in intervals:
                        free = max(paid, tier["above_kw"], charge["contract_kw"]) - before
                        self.require(mean - excess, high=free / self.unit)
                    self.cost += taxed * (tier["per_kw"] - lower_price) * excess
                    lower_price = tier["per_kw"]
        buy, sell = (
            np.array([sum(r["per_kwh"] for r in tariff[side] if holds(r, s)) for s in edges_s[:-1]])
            for side in ("imports", "exports")
        )
        return taxed * buy, sell

    def inverter(self, request, devices):
        """The balance on the meter's side. Gives the inverter's power at the bus."""
        ac_load, load, available = (kw / self.unit for kw in wiring(request, self.name))
        rating = min(inverter_rating(request) / self.unit, 5000)
        pv, (inward, outward) = self.variable(available), self.two_ways(rating, rating, True)
        self.require(outward, high=rating - ac_load + 1e-9)
        self.require(self.powers["grid_kw"] + pv + devices + outward - inward, load, load)
        if self.objective != "cost":
            self.cost -= self.hours @ pv
            self.constant += self.hours @ available
        efficiency = self.plant["grid"]["inverter_efficiency"]
        return efficiency * inward - outward / efficiency

    def local_bus(self, keys, name):
        """Its own balance. Gives what its link takes from the central bus."""
        given, kept = self.layer["buses"][name], keys["link"]["efficiency"]
        available = self.series("pv_kw", 0, given) * keys["pv"]["converter_efficiency"] / self.unit
        load, rating = self.series("load_kw", 0, given) / self.unit, keys["link"]["rated_kw"]
        supply = self.variable(available)
        if self.objective != "cost":
            self.cost -= self.hours @ supply
            self.constant += self.hours @ available
        if self.name == "lower":
            self.state[f"{name}_soc"] = self.state["bus_supercap_soc"][name]
            self.plant[name] = self.plant["supercap"] | keys["supercap"]
            supply = supply + self.store(name, counted=True)[0]
        there, back = self.two_ways(rating / self.unit, rating / self.unit, True)
        self.require(supply + kept * there - back / kept, load, load)
        if self.objective == "self_sufficiency":
            self.cost += self.hours @ ((1 - kept) * there + (1 / kept - 1) * back)
        return there - back

    def other_store(self, name):
        rules = self.layer.get("stores", {}).get(name, {})
        least_kw = max(rules.get("min_charge_kw", 0), self.plant[name]["min_charge_kw"])
        power, stored = self.store(name, counted=True, least_kw=least_kw)
        self.require(power * ~self.series("available", True, rules)[:, None], 0, 0)
        self.require(360 * stored, low=360 * self.energy_at(name, self.series("min_soc", 0, rules)))
        self.cost -= rules.get("stored_energy_value", 0) * stored[-1]
        return power

    def peak(self):
        slot_s = self.step_s if self.name == "upper" else self.options.get("slot_s", 1800)
        slots = np.arange(self.n) if self.name == "upper" else self.periods(slot_s)
        excess = self.variable()[0]
        for slot in set(slots):
            before = self.state.get("slot_import_kwh", 0) * (slot == slots[0])
            room = (self.state.get("peak_kw", 0) - before * 3600 / slot_s) / self.unit
            mean = (self.hours * (slots == slot)) @ self.imported * 3600 / slot_s
            self.require(mean - excess, high=room)
        self.cost += self.options["peak_price_per_kw"] * excess

    def variable(self, high=np.inf, whole=False):
        first = len(self.highs)
        self.highs += np.broadcast_to(high, self.n).tolist()
        self.whole += [whole] * self.n
        return np.eye(self.n, len(self.cost), first)

    def require(self, expression, low=-np.inf, high=np.inf):
        self.rows.append(LinearConstraint(expression, low, high))

    def two_ways(self, most_first, most_second, one_way):
        first, second = self.variable(most_first), self.variable(most_second)
        if one_way:
            direction = self.variable(1, whole=True)
            self.require(first - most_first * direction, high=0)
            self.require(second + most_second * direction, high=most_second)
        return first, second

    def periods(self, period_s):
        return (self.start_s + self.step_s * np.arange(self.n)) // period_s

    def grid(self, steps, one_way):
        """Import, export and the power at the bus, with the hold and the ramp over `steps`."""
        grid, efficiency = self.plant["grid"], self.plant["grid"]["inverter_efficiency"]
        most = grid["max_import_kw"] / self.unit, grid["max_export_kw"] / self.unit
        imported, exported = self.two_ways(*most, one_way)
        self.require(imported, high=self.series("max_import_kw", np.inf) / self.unit)
        self.require(exported, high=self.series("max_export_kw", np.inf) / self.unit)
        if self.name == "lower":
            self.steady(imported - exported, steps, grid.get("max_ramp_kw_per_min"))
        return imported, exported, efficiency * imported - exported / efficiency

    def steady(self, meter, steps, ramp_kw):
        block_s, now_kw = self.options.get("block_s", 300), self.state.get("grid_kw")
        blocks, unit = self.periods(block_s), self.unit
        if now_kw is not None and self.start_s % block_s and block_s > self.step_s:
            self.require(meter[0], now_kw / unit, now_kw / unit)
        for step in range(steps):
            if step and blocks[step] == blocks[step - 1]:
                self.require(meter[step] - meter[step - 1], 0, 0)
            lags = 0 if ramp_kw is None else math.ceil(60 / self.step_s)
            for earlier in range(step - lags, step):
                if earlier >= 0:
                    self.require(meter[step] - meter[earlier], -ramp_kw / unit, ramp_kw / unit)
                elif now_kw is not None:
                    self.require(meter[step], (now_kw - ramp_kw) / unit, (now_kw + ramp_kw) / unit)

    def efficiencies(self, name):
        store = self.plant[name]
        converter = store["converter_efficiency"]
        return converter * store["charge_efficiency"], converter * store["discharge_efficiency"]

    def energy_at(self, name, soc):
        """Counted from the start."""
        change = soc - self.state.get(f"{name}_soc", 0)
        return change * self.plant[name]["capacity_kwh"] / self.unit

    def window(self, name):
        store = self.plant[name]
        low, high = (self.energy_at(name, store[key]) for key in ("min_soc", "max_soc"))
        return min(low, 0), max(high, 0)

    def store(self, name, counted, one_way=True, has_ceiling=True, least_kw=0):
        """Its power at the bus and its energy."""
        store, (kept, delivered) = self.plant[name], self.efficiencies(name)
        size, converter = (store["capacity_kwh"] > 0) / self.unit, store["converter_efficiency"]
        most = (
            size * store["max_charge_kw"] / converter,
            size * store["max_discharge_kw"] * converter * (store.get("cop", 1) == 1),
        )
        charge, discharge = self.two_ways(*most, one_way)
        gained = store.get("cop", 1) * kept * charge - discharge / delivered
        stored = np.cumsum(self.hours[:, None] * gained, axis=0)
        if one_way and size:
            stored = self.site_rules(name, charge, discharge, stored, most, least_kw)
        if f"{name}_soc" in self.state:
            low, high = self.window(name)
            self.require(360 * stored, 360 * low, 360 * high if has_ceiling else np.inf)
        if counted and self.objective == "cost":
            self.cost += store["wear_cost_per_kwh"] * self.hours @ discharge
        elif counted and self.objective == "self_sufficiency":
            self.cost += self.hours @ ((1 - kept) * charge + (1 / delivered - 1) * discharge)
        return discharge - charge, stored

    def site_rules(self, name, charge, discharge, stored, most, least_kw):
        """Drain, window, taper, permissions, least power. Gives the energy after the drain."""
        store, grid, unit = self.plant[name], self.plant["grid"], self.unit
        converter, floor = store["converter_efficiency"], self.energy_at(name, store["min_soc"])
        draw_kw = self.series("draw_kw", 0, self.layer.get("stores", {}).get(name, {}))
        if (drain_kw := store["standby_kw"] + draw_kw).any():
            drain = self.variable()
            self.require(drain, drain_kw / unit, drain_kw / unit)
            stored = stored - np.cumsum(self.hours[:, None] * drain, axis=0)
            self.require(360 * stored, low=360 * floor)
        elif floor > 0:
            above = self.variable(1, whole=True)
            self.require(discharge - most[1] * above, high=0)
            self.require(360 * (stored - floor * above), low=0)
        if (ceiling := self.energy_at(name, store["max_soc"])) < 0:
            below = self.variable(1, whole=True)
            self.require(charge - most[0] * below, high=0)
            self.require(360 * (stored - ceiling * below), high=0)
        if store["taper_soc"] < 1:
            knee, full = self.energy_at(name, store["taper_soc"]), self.energy_at(name, 1)
            slope = max(most[0] - store["full_charge_kw"] / converter / unit, 0) / (full - knee)
            self.require(charge + slope * stored, high=most[0] + slope * knee)
        if not store["charge_from_grid"]:
            self.either(charge, most[0], self.imported, grid["max_import_kw"] / unit)
        if not store["discharge_to_grid"]:
            self.either(discharge, most[1], self.exported, grid["max_export_kw"] / unit)
        if least_kw:
            on = self.variable(1, whole=True)
            self.require(charge - most[0] * on, high=0)
            self.require(charge - least_kw / converter / unit * on, low=0)
        return stored

    def refill(self):
        kept = self.efficiencies("supercap")[0]
        return 1.05 * (1 / self.plant["grid"]["inverter_efficiency"] + 1 - kept) / kept

    def schedule(self):
        up, down = self.variable(self.assist), self.variable(self.assist)
        schedule = self.series("battery_kw") / self.unit
        self.require(self.powers["battery_kw"] - up + down, schedule, schedule)
        hours = self.hours * (1 + np.linspace(0.001, 0, self.n, endpoint=False))
        up_price = (self.refill() + 1) / self.efficiencies("supercap")[1]
        self.cost += self.worth * hours @ (up_price * up + 1.5 * down)

    def slots(self):
        slots, power = self.periods(self.options.get("slot_s", 1800)), self.powers["battery_kw"]
        ramp = self.options.get("battery_ramp_kw", 0) / self.unit
        self.require(power - power[np.searchsorted(slots, slots)], -ramp, ramp)

    def reserve(self, stored):
        battery, pv_kw = self.plant["battery"], np.maximum(self.series("pv_kw"), 0)
        floor, ceiling = (self.energy_at("battery", battery[k]) for k in ("min_soc", "max_soc"))
        for key, edge, sign in (("pv_low_kw", floor, 1), ("pv_high_kw", ceiling, -1)):
            if self.assist and key in self.layer:
                doubt = np.abs(self.series(key) - pv_kw) / self.unit
                doubt = np.array([doubt[step : step + 2].max() for step in range(self.n)])
                wanted = min(self.assist / 3, (ceiling - floor) / 2)
                lack, kept = self.variable(), wanted * np.minimum(doubt / self.assist, 1)
                self.require(sign * stored + lack, low=sign * edge + kept)
                self.cost += self.worth * 4 * self.step_s / 3600 * lack.sum(axis=0)

    def band(self, available, demand, supercap_stored):
        block_s = self.options.get("block_s", 300)
        ramped = self.plant["grid"].get("max_ramp_kw_per_min") is not None
        steps = min(self.n, math.ceil(max(block_s, 300 * ramped) / self.step_s))
        first = int((self.periods(block_s) == self.start_s // block_s).sum())
        covered = steps if ramped else first

        low = np.maximum(self.series("pv_low_kw"), 0) * self.plant["pv"]["converter_efficiency"]
        imported, exported, supply = self.grid(steps, one_way=False)
        self.require((imported - exported - self.powers["grid_kw"])[:first], 0, 0)
        battery, _ = self.store("battery", False, one_way=False, has_ceiling=not self.scheduled)
        if self.scheduled:
            # It gives what it has, and charges only as far as assist cannot undo its schedule.
            most = self.series("battery_kw") / self.unit + self.assist
            self.require(battery, np.minimum(most, 0), most)
        uncovered = self.variable()
        supply = supply + battery + self.store("supercap", False, one_way=False)[0] + uncovered
        self.require(
            supply[:covered], low=(demand - np.minimum(low / self.unit, available))[:covered]
        )
        self.cost += self.worth * (
            20 * self.hours @ uncovered - self.refill() * supercap_stored[-1]
        )

        if block_s > self.step_s:
            floor, ceiling = self.window("supercap")
            resting = floor + 0.6 * (ceiling - floor)
            curtailable = available[:first].mean() / 12 * self.efficiencies("supercap")[0]
            excess, most = self.variable()[0], max(resting, min(resting, 0) + curtailable)
            self.require(supercap_stored[first - 1] - excess, high=most)
            self.cost += self.worth * self.refill() * excess

    def solve(self):
        unused = [0] * (len(self.cost) - len(self.highs))
        result = milp(
            1e4 * self.cost,
            constraints=self.rows,
            integrality=self.whole + unused,
            bounds=Bounds(0, self.highs + unused),
            options={"mip_rel_gap": 1e-7, "presolve": False},
        )
        return (result.fun / 1e4 + self.constant) * self.unit if result.success else None

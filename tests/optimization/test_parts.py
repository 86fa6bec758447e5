"""What a new part can do, and that nothing it states is dropped in silence."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.core as pyomo
import pytest
from pytest import approx  # noqa: PT013

from hessmpc_optimization.compile.instance import Instance
from hessmpc_optimization.layers import SETPOINT_POWERS
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.model import site
from hessmpc_optimization.model.checks import review_of
from hessmpc_optimization.model.from_request import upper_problem
from hessmpc_optimization.model.layout import ModelError
from hessmpc_optimization.model.limits import step_limits
from hessmpc_optimization.model.part import Part, Relax
from hessmpc_optimization.model.parts.grid import Grid, meter_kw
from hessmpc_optimization.model.problem import StoreState
from hessmpc_optimization.model.review import Ranks, UnsoundPlanError
from hessmpc_optimization.model.store import StorePart
from hessmpc_optimization.planner import Planner
from hessmpc_optimization.solvers.highs import new_highs, pass_program
from hessmpc_optimization.solvers.relaxation import solve_layer
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import Store

START = {"start": "2026-06-01T12:00:00Z"}
SUNNY = {"pv_kw": [1000, 1000], "load_kw": 100}
NIGHT = {"pv_kw": [0, 0], "load_kw": 380}
LAYERS = {
    "upper": lambda layer: {"upper": layer},
    "lower": lambda layer: {"lower": layer},
    "band": lambda layer: {"lower": layer | {"pv_low_kw": layer["pv_kw"]}},
}
in_each_layer = pytest.mark.parametrize("layer", LAYERS.values(), ids=LAYERS)


@pytest.fixture
def add(monkeypatch):
    """Add a part: a class, or the methods of one named `new`."""

    def add(kind=None, **methods):
        kinds = [*site.kinds(), kind or type("New", (Part,), {"name": "new", **methods})]
        monkeypatch.setattr(site, "kinds", lambda: sorted(kinds, key=lambda kind: kind.order))

    return add


def plan(layers, battery_soc=0.5, status="optimal", **options):
    request = START | layers | {"options": {"deadline_ms": 60_000, **options}}
    request |= {"state": {"battery_soc": battery_soc}, "plant": {"supercap": {"capacity_kwh": 0}}}
    found = Planner().plan(request)
    assert found.status == status, found.warnings
    return found


def upper(layer, battery_soc=0.5, **options):
    fields = {"upper": layer, "state": {"battery_soc": battery_soc}, "options": options}
    request, plant = admit(START | fields, Plant())
    return upper_problem(request, request.upper, plant)


def limits(**stated):
    return {"step_limits": staticmethod(lambda plant, rules: stated)}


@in_each_layer
@pytest.mark.parametrize("method", ["setub", "fix"])
def test_a_bound_or_a_value_set_in_pyomo_is_honoured(add, layer, method):
    add(build=lambda _, equations: getattr(equations.site.grid.export_kw, method)(50))
    assert plan(layer(SUNNY), 0.9).setpoints.grid_kw[0] == approx(-50)


def test_a_lower_bound_set_in_pyomo_is_honoured(add):
    add(build=lambda _, equations: equations.site.battery.charge_kw[1].setlb(30))
    assert plan({"upper": NIGHT}).upper.battery_kw == approx([0, -30])


def row(rule):
    return {"build": lambda _, equations: equations.rows(rule)}


def pyomo_component(make):
    return {"build": lambda _, equations: equations.block.add_component("x", make(equations.site))}


def bound(write):
    return {"bound": lambda _, problem, bounds: write(bounds)}


SCALAR = {"build": lambda _, equations: equations.scalar("x")}
REFUSED = {
    "no 'grid.exprot_kw'; it has pv.supply_kw": bound(lambda b: b.limit("grid.exprot_kw", 0)),
    "no 'grid.nothing'": {"price": lambda _, problem, costs: costs.stated.add(1.0, "grid.nothing")},
    "no 'new.lack_kw'": {"slacks": lambda _: {"new.lack_kw": Ranks.LOAD}},
    "no 'new.rows'": bound(lambda b: b.only_at("new.rows", np.ones(2, bool))),
    "no equations 'pump.energy'": {"build": lambda _, e: e.add_to("pump.energy", meter_kw)},
    "energy has no grid.import_kw": bound(
        lambda b: b.scale("battery.energy", 0, "grid.import_kw", 2)
    ),
    "states 'max_exprot_kw'": limits(max_exprot_kw=1.0),
    "no part has fixed the data new.x": {"build": lambda _, equations: equations.data("x")},
    "demand_kw is data": bound(lambda b: b.limit("demand.demand_kw", high=1)),
    r"demand_kw\[0\] is data": {"build": lambda _, e: e.site.demand.demand_kw.setub(1)},
    "outside its bounds": {"build": lambda _, e: e.site.grid.import_kw.fix(-1)},
    "nor a whole number": pyomo_component(lambda _: pyomo.Var(domain=pyomo.RangeSet(0, 1, 0.5))),
    "stated in a part's `price`": pyomo_component(lambda s: pyomo.Objective(expr=meter_kw(s, 0))),
    "must be linear": row(lambda s, step: s.grid.import_kw[step] * s.pv.supply_kw[step] == 1),
    "at least 0": row(lambda s, step: s.grid.import_kw[step] * s.battery.stored[step] == 0),
    "takes one number": SCALAR | bound(lambda b: b.limit("new.x", high=np.ones(2))),
    "needs finite bounds": SCALAR | {"price": lambda _, p, costs: costs.ties.add(1.0, "new.x")},
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_honoured_is_refused_by_name(add, words):
    add(**REFUSED[words])
    with pytest.raises(ModelError, match=words):
        plan({"upper": NIGHT})


def engine(size):
    """Gives 300 to 500 kW or nothing, at 0.1 a kWh and 20 a step, all times `size`."""

    def least(site, step):
        return site.new.power_kw[step] >= 300 * size * site.new.on[step]

    def most(site, step):
        return site.new.power_kw[step] <= 500 * size * site.new.on[step]

    def build(_, equations):
        equations.variables("power_kw")
        equations.binaries("on")
        equations.rows(least, most)
        equations.inject(lambda site, step: site.new.power_kw[step])

    def price(_, problem, costs):
        costs.stated.add(0.1 * problem.duration_h, "new.power_kw")
        costs.stated.add(20.0 * size, "new.on")

    def powers(_, problem, solution):
        assert set(solution["new.on"]) <= {0, 1}
        return {"new_kw": solution["new.power_kw"]}

    return {
        "build": build,
        "price": price,
        "powers": powers,
        "check": lambda _, problem, review: review.inject(review.powers["new_kw"]),
    }


@pytest.mark.parametrize("size", [0.001, 1, 300])
@pytest.mark.parametrize("solver", ["auto", "milp"])
@pytest.mark.parametrize("import_kw", [1000, 0])
def test_a_binary_is_0_or_1_at_any_size_and_while_load_is_shed(add, size, solver, import_kw):
    """Below 300 kW the engine could run only by burning its surplus in the full battery."""
    add(**engine(size), **limits(max_export_kw=0.0, max_import_kw=import_kw * size))
    battery = {"capacity_kwh": 100 * size, "min_soc": 0.499999, "max_soc": 0.5}
    battery |= {"max_charge_kw": 900 * size, "max_discharge_kw": 900 * size}
    plant = {"preset": "plain", "pv": {"rated_kw": size}, "battery": battery}
    layer = {"pv_kw": [0] * 4, "load_kw": [kw * size for kw in (10, 280, 400, 600)]}
    layer |= {"import_price": 1.0, "export_price": 0.0}
    options = {"objective": "cost", "solver": solver, "deadline_ms": 60_000}
    fields = {"upper": layer, "state": {"battery_soc": 0.5}, "options": options, "plant": plant}
    request, plant = admit(START | fields, Plant())
    problem = upper_problem(request, request.upper, plant)
    powers = solve_layer(problem, np.inf).powers
    demand_kw = problem.demand_kw / size
    assert powers["new_kw"] / size == approx([0, 0, demand_kw[2], 500], abs=0.01)


def test_a_row_on_data_alone_is_not_dropped(add):
    add(**row(lambda site, step: site.demand.demand_kw[step] <= 300))
    plan({"upper": NIGHT | {"load_kw": 299}})
    plan({"upper": NIGHT}, status="fallback")


@in_each_layer
@pytest.mark.parametrize(("power_kw", "grid_kw"), [(-380.0, 800), (580.0, -190)])
def test_tightened_bounds_allow_for_a_new_injection(add, layer, power_kw, grid_kw):
    def build(_, equations):
        equations.data("power_kw")
        equations.inject(lambda site, step: site.new.power_kw[step])

    add(
        build=build,
        check=lambda _, problem, review: review.inject(np.full(2, power_kw)),
        **bound(lambda bounds: bounds.fix("new.power_kw", power_kw)),
        **limits(max_charge_kw=0.0),
    )
    assert plan(layer(NIGHT)).setpoints.grid_kw[0] == approx(grid_kw)


def test_tightening_leaves_each_device_only_what_the_others_can_give_or_take():
    problem = upper({"pv_kw": [0, 1000], "load_kw": 95}, 0.7)
    instance = Instance(problem, site.shape_of(problem, Relax.NOTHING))
    highest = instance.bounds.highest
    assert highest("grid.import_kw") == approx([(95 + 250 / 0.85) / 0.95] * 2)
    assert highest("grid.export_kw") == approx([117.5 * 0.95, 1017.5 * 0.95])


@in_each_layer
def test_a_part_can_replace_the_grid_and_put_the_meter_on_a_bus_of_its_own(add, layer):
    class Metered(Grid):
        """100 kW of load on the meter's side of the inverter."""

        name = "grid"

        def build(self, equations):
            equations.variables("import_kw", "export_kw", "in_kw", "out_kw")
            equations.rows(self.one_way)
            equations.inject(lambda s, t: 0.95 * s.grid.in_kw[t] - s.grid.out_kw[t] / 0.95)
            equations.inject(lambda s, t: s.grid.out_kw[t] - s.grid.in_kw[t] - 100, "meter")
            equations.inject(meter_kw, "meter")

        def check(self, problem, review):
            review.inject(0.95 * (review.powers["grid_kw"] - 100))
            review.objective += review.powers["grid_kw"] @ problem.duration_h

    add(Metered)
    assert plan(layer(NIGHT)).setpoints.grid_kw[0] == approx(500)


def test_a_part_can_add_a_standby_loss_to_a_stores_equation(add):
    add(build=lambda _, equations: equations.add_to("battery.energy", lambda site, step: -7.225))
    powers = solve_layer(upper(NIGHT), np.inf).powers
    assert powers["battery_kw"] == approx([-10, -10])


def test_a_third_store_needs_only_a_name(add):
    @dataclass(frozen=True)
    class Car(StorePart):
        name = "car"

        @classmethod
        def of(cls, problem, setting):
            return [cls(0.7225, 0.85)]

    add(Car)
    problem = upper(NIGHT)
    problem.stores["car"] = StoreState(Store(capacity_kwh=100), 0.9)
    review = review_of(problem, solve_layer(problem, np.inf).powers)
    assert (review.powers["car_kw"].mean(), review.socs["car"][-1]) == approx((40 * 0.85, 0.5))


def test_a_part_can_forbid_a_pair_even_where_the_battery_is_scheduled(add):
    add(
        needs_battery=True,
        **row(lambda site, step: site.grid.import_kw[step] * site.battery.charge_kw[step] == 0),
        **limits(charge_from_grid=0.0),
    )
    cheap_first = NIGHT | {"import_price": [0.01, 1]}
    assert plan({"upper": cheap_first}, objective="cost").upper.battery_kw == [0, 0]
    assert plan({"lower": NIGHT | {"battery_kw": -50}}, status="relaxed").lower.battery_kw == [0, 0]


@pytest.mark.parametrize(("rank", "grid_kw"), [(Ranks.LOAD + 1, 400), (Ranks.LOAD - 1, 300)])
def test_a_slack_with_no_step_gives_way_at_its_rank(add, rank, grid_kw):
    def build(_, equations):
        equations.scalar("over_kw")
        equations.rows(lambda site, step: meter_kw(site, step) <= 300 + site.new.over_kw)

    def check(_, problem, review):
        review.concede(rank, "over", "Import is too high", review.powers["grid_kw"] - 300)

    @dataclass(frozen=True)
    class Soft(Part):
        name = "new"
        gives_way: bool

        @classmethod
        def of(cls, problem, setting):
            return [cls(setting.relax is Relax.ALL)]

        def slacks(self):
            return {"new.over_kw": rank}

        def bound(self, problem, bounds):
            bounds.limit("new.over_kw", high=None if self.gives_way else 0.0)

    Soft.build, Soft.check = build, check
    add(Soft)
    found = plan({"upper": NIGHT}, status="relaxed")
    assert found.upper.grid_kw == approx([grid_kw] * 2)
    assert [w.code for w in found.warnings] == ["over" if grid_kw > 300 else "load_unserved"]


@pytest.mark.parametrize("deadline_ms", [60_000, 1e-6], ids=["solver", "fallback"])
@pytest.mark.parametrize(
    ("stated", "layer", "soc", "power", "expected_kw"),
    [
        ({"max_export_kw": np.array([10.0, 20.0])}, SUNNY, 0.9, "grid_kw", [-10, -20]),
        ({"max_inverter_kw": 70.0}, SUNNY, 0.9, "grid_kw", [-70, -70]),
        ({"max_pv_kw": 300.0}, SUNNY, 0.9, "pv_supply_kw", [300, 300]),
        ({"max_discharge_kw": 40.0}, NIGHT, 0.9, "battery_kw", [40, 40]),
        ({"max_charge_kw": 40.0, "max_export_kw": 0.0}, SUNNY, 0.5, "battery_kw", [-40, -40]),
    ],
)
def test_a_step_limit_binds_the_plan(add, stated, layer, soc, power, expected_kw, deadline_ms):
    add(**limits(**stated))
    status = "optimal" if deadline_ms > 1 else "fallback"
    found = plan({"upper": layer}, soc, status, deadline_ms=deadline_ms)
    assert getattr(found.upper, power) == approx(expected_kw)


def test_a_step_limit_cuts_a_schedule(add):
    add(**limits(max_discharge_kw=40.0))
    found = plan({"lower": NIGHT | {"battery_kw": 95}}, 0.9, "relaxed")
    assert found.lower.battery_kw == approx([40, 40])


def test_step_limits_combine_to_the_strictest(add):
    add(**limits(max_import_kw=np.array([5.0, 5000.0]), min_battery_soc=0.6))
    add(**limits(min_battery_soc=np.array([0.7, 0.1]), charge_from_grid=0.0))
    common = Limits(max_export_kw=1200, charge_from_grid=0)
    assert [Limits(*row) for row in step_limits(Plant(), {}, 2)] == [
        common._replace(max_import_kw=5, min_battery_soc=0.7),
        common._replace(max_import_kw=1200, min_battery_soc=0.6),
    ]


def dispatch(**powers):
    return {name: np.zeros(2) + powers.get(name, 0) for name in SETPOINT_POWERS}


CHARGING = dispatch(battery_kw=-95, grid_kw=500)
SELLING = dispatch(pv_supply_kw=380, battery_kw=100, grid_kw=-95)


@pytest.mark.parametrize(
    ("name", "kept", "broken", "powers", "words"),
    [
        ("max_import_kw", 500, 499, CHARGING, "the grid"),
        ("max_export_kw", 95, 94, SELLING, "the grid"),
        ("max_inverter_kw", 500, 499, CHARGING, "the inverter"),
        ("max_inverter_kw", 95, 94, SELLING, "the inverter"),
        ("max_pv_kw", 380, 379, SELLING, "PV supply"),
        ("max_charge_kw", 95, 94, CHARGING, "the battery"),
        ("max_discharge_kw", 100, 99, SELLING, "the battery"),
        ("charge_from_grid", 1, 0, CHARGING, "charging from the grid"),
        ("discharge_to_grid", 1, 0, SELLING, "discharging to the grid"),
    ],
)
def test_the_check_holds_a_plan_to_each_step_limit(add, name, kept, broken, powers, words):
    problem = upper(SUNNY | {"load_kw": 380}, 0.7)
    add(step_limits=staticmethod(lambda plant, rules: rules))
    review_of(replace(problem, rules={name: np.array([kept, kept], float)}), powers)
    with pytest.raises(UnsoundPlanError, match=words):
        review_of(replace(problem, rules={name: np.array([kept, broken], float)}), powers)


def test_the_check_warns_of_a_battery_below_a_steps_floor(add):
    add(**limits(min_battery_soc=np.array([0.65, 0.65])))
    # Each half hour at 100 kW draws 4 % of the battery.
    (warning,) = review_of(upper(SUNNY | {"load_kw": 380}, 0.7), SELLING).warnings
    assert (warning.code, "upper step 1" in warning.message) == ("min_soc_missed", True)


def test_untightened_the_first_energy_row_moves_the_start_and_its_dual_values_energy():
    problem = upper(NIGHT | {"import_price": [0.3, 0.1]}, objective="cost")
    instance = Instance(problem, site.shape_of(problem, Relax.ALL), tighten=False)
    highs, row = new_highs({"output_flag": False}), instance.row("battery.energy", 0)
    pass_program(highs, instance.program, instance.priced_cost())
    highs.changeRowBounds(row, 100, 100)
    highs.run()
    solution = highs.getSolution()
    assert solution.col_value[instance.column("battery.discharge_kw", 0)] == approx(85)
    assert solution.row_dual[row] == approx(-0.5 * 0.85 / 0.95 * 0.3, rel=1e-3)


def test_the_priced_cost_pursues_a_goal_but_sheds_no_load_for_it():
    problem = upper(NIGHT | {"load_kw": 1040}, final_battery_soc=0.9)
    instance = Instance(problem, site.shape_of(problem, Relax.ALL), tighten=False)
    highs = new_highs({"output_flag": False})
    pass_program(highs, instance.program, instance.priced_cost())
    highs.run()
    powers = instance.powers(instance.solution(np.array(highs.getSolution().col_value)))
    assert [*powers["battery_kw"], *powers["unserved_kw"]] == approx([-100, -100, 0, 0])

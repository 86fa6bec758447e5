"""What a link is put through: a step of power, or a sequence of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hessmpc_plant.dclink.design import STORES, Link, StoreName
from hessmpc_plant.devices.electrical.battery import open_circuit_v
from hessmpc_plant.units import Array

LEAST_VOLTAGE_SHARE = 0.05
"""A store at 0 V could pass no power at any current."""
WORST_OF_EACH_SIGN = 2


class Powers(NamedTuple):
    """At the link. They balance; discharge and import are positive."""

    pv_w: float = 0.0
    load_w: float = 0.0
    resistor_w: float = 0.0
    """A resistive load, at the nominal voltage. `load_w` draws its power at any voltage."""
    ac_load_w: float = 0.0
    battery_w: float = 0.0
    supercap_w: float = 0.0
    grid_w: float = 0.0

    def of(self, store: StoreName) -> float:
        return self.battery_w if store == "battery" else self.supercap_w


class StoreState(NamedTuple):
    """A store's voltage is constant over a case, which lasts seconds at most."""

    voltage_share: float
    """Of its voltage when full."""
    soc: float = 0.5
    """By charge."""
    charge_c: float = math.inf
    min_soc: float = 0.0
    max_soc: float = 1.0


@dataclass(frozen=True)
class Case:
    """The link starts settled at the first powers. The second begin at time 0."""

    name: str
    powers: Sequence[Powers]
    stores: Mapping[StoreName, StoreState] = field(default_factory=dict)
    interval_s: float | None = None
    """How long each of the powers lasts. A single step lasts until it has died away."""
    by_rules: bool = False
    """Whether the stores follow load less PV by Argyrou's rules, and not their setpoints."""

    @property
    def fast_store(self) -> StoreName:
        """The store that answers first if the stores hold the link."""
        return "supercap" if "supercap" in self.stores else "battery"

    @property
    def largest_w(self) -> float:
        return max(float(np.abs(self.powers).max()), 1.0)

    @property
    def step_w(self) -> float:
        """The largest change of any one power."""
        return float(np.abs(np.diff(self.powers, axis=0)).max())

    def most_discharge_w(self, link: Link, store: StoreName) -> float:
        """A store that holds the link may meet each change of the stores' sum alone."""
        most_w = max(powers.of(store) for powers in self.powers)
        if link.holder == "stores" and store == self.fast_store:
            stored_w = [powers.battery_w + powers.supercap_w for powers in self.powers]
            return max(most_w, self.powers[0].of(store) + max(stored_w) - stored_w[0])
        return most_w


def store_at(name: StoreName, soc: float) -> StoreState:
    """A store at the SoC of a run: by charge for a battery, by energy for a supercapacitor."""
    share = open_circuit_v(soc) / open_circuit_v(1.0) if name == "battery" else math.sqrt(soc)
    return StoreState(max(share, LEAST_VOLTAGE_SHARE))


def load_step(link: Link, step_kw: float, socs: Mapping[StoreName, float]) -> Case:
    """From rest, a load appears on the link; or a source, if `step_kw` is negative."""
    step_w = 1000 * step_kw
    holder = "supercap_w" if "supercap" in socs else "battery_w"
    after = Powers(load_w=step_w, **{"grid_w" if link.holder == "inverter" else holder: step_w})
    stores = {name: store_at(name, soc) for name, soc in socs.items()}
    return Case(f"{step_kw:+,g} kW of load", (Powers(), after), stores)


def worst_steps(link: Link, powers_w: Array, socs: Mapping[StoreName, Array]) -> list[int]:
    """The few rows of `powers_w`, a table of `Powers`, whose start is hardest on the link.

    `socs` are those at each row's end. Each way in which a step can be hard names its worst.
    """
    column = dict(zip(Powers._fields, powers_w.T, strict=True))
    changes = np.diff(powers_w, axis=0)
    held_w = column["grid_w"]
    if link.holder == "stores":
        held_w = column["supercap_w" if "supercap" in socs else "battery_w"]
    held_change_w = np.diff(held_w)
    worst = [
        *np.argsort(-held_change_w, kind="stable")[:WORST_OF_EACH_SIGN],
        *np.argsort(held_change_w, kind="stable")[:WORST_OF_EACH_SIGN],
    ]
    scores = [np.abs(changes).sum(axis=1)]  # Flows that cancel do so only if they are in time.
    if link.phases == 1:  # The ripple adds to the step.
        inverter_w = np.abs(column["grid_w"] - column["ac_load_w"])
        ripple_w = np.maximum(inverter_w[1:], inverter_w[:-1]) / (4 * math.pi * link.grid_hz)
        scores += [ripple_w, ripple_w + np.abs(held_change_w) / link.bandwidth_rad_s]
    for name in (name for name in STORES if name in socs):
        soc = socs[name][:-1]
        share = np.sqrt(soc).clip(LEAST_VOLTAGE_SHARE) if name == "supercap" else 1.0
        before, after = column[f"{name}_w"][:-1] / share, column[f"{name}_w"][1:] / share
        # The link fills the inductor; and the right-half-plane zero is lowest at a high current.
        scores += [np.abs(after**2 - before**2), after / share]
    worst = [row for row in worst if held_change_w[row]]
    worst += [score.argmax() for score in scores if score.any()]
    return [int(row) + 1 for row in dict.fromkeys(worst or [0])]

"""A PMU's readings, and what it does about those that cannot be trusted.

- An SoC up to 0.02 outside 0 to 1, or a load a trace below 0, is taken as the edge of its range.
- A lone spike or dropout, or a battery SoC that jumps by over 0.1 and back, is obeyed until the
  next call. Then it is forgotten, and a new plan is made.
- If an SoC stays exactly the same while the power would have moved it by 0.05, a warning is logged,
  and the SoC is counted from the power until the reading moves.
- While the PV reading sits at the PMU's own curtailment, the sun is taken to be as strong as before
  it, or 5 % of the rating above the reading, so that PV can rise again.
"""

import logging
from typing import Any

from hessmpc_optimization.messages.admission import MAX_PV_PER_RATED
from hessmpc_optimization.messages.fields import Signed
from hessmpc_plant.devices.storage import StoreModel, soc_after
from hessmpc_plant.forecasting.live import is_glitch
from hessmpc_plant.validation import Amount, FieldError, Fraction, Record, validate

SOC_NOISE = 0.02
LOAD_NOISE_KW, LOAD_NOISE_SHARE = 0.1, 0.002
SOC_JUMP = 0.1
FROZEN_SOC = 0.05
"""A reading that has not moved although the power would have moved it this far is frozen."""
AT_LIMIT_SHARE, PROBE_SHARE = 0.005, 0.05
"""Of the PV rating: how near a reading is to sit at our limit, and how much more is then tried."""

log = logging.getLogger("hessmpc.pmu")


class Reading(Record):
    pv_kw: Signed
    load_kw: Amount
    battery_soc: Fraction
    supercap_soc: Fraction
    grid_kw: Signed | None
    battery_kw: Signed | None
    meter_pv_kw: Signed
    meter_load_kw: Amount


def checked_reading(values: dict[str, Any], rated_kw: float) -> Reading:
    """Noise just outside a reading's range is taken as its edge. Anything worse is refused."""
    noise_kw = max(LOAD_NOISE_KW, LOAD_NOISE_SHARE * rated_kw)
    for name, value in values.items():
        if isinstance(value, float):
            if name.endswith("_soc") and -SOC_NOISE <= value <= 1 + SOC_NOISE:
                values[name] = min(max(value, 0.0), 1.0)
            elif name.endswith("load_kw") and -noise_kw <= value < 0:
                values[name] = 0.0
    reading = validate(Reading, values)
    for name in ("pv_kw", "meter_pv_kw"):
        if values[name] > MAX_PV_PER_RATED * rated_kw:
            raise FieldError([(name, f"{values[name]:g} is far above pv.rated_kw; is it in W?")])
    return reading


def was_glitch(before: Reading, reading: Reading, after: Reading, rated_kw: float) -> bool:
    """Whether the readings on both its sides show `reading` to have been wrong."""
    for name in ("pv_kw", "load_kw", "meter_pv_kw", "meter_load_kw"):
        before_kw, kw, after_kw = (max(getattr(r, name), 0.0) for r in (before, reading, after))
        if is_glitch(before_kw, kw, after_kw, rated_kw):
            return True
    jump = min(abs(reading.battery_soc - other.battery_soc) for other in (before, after))
    return jump > SOC_JUMP > abs(after.battery_soc - before.battery_soc)


class SocWatch:
    """Counts a store's energy for as long as its SoC reading stays exactly the same."""

    def __init__(self, name: str, store: StoreModel) -> None:
        self._name, self._store = name, store
        self._read = self._counted = -1.0
        self._frozen = False

    def soc(self, read: float, power_kw: float, elapsed_s: float) -> float:
        """The reading, or the count once it is frozen. `power_kw` flowed since the last call."""
        if read != self._read or not self._store.capacity_kwh:
            self._read, self._counted, self._frozen = read, read, False
            return read
        self._counted = soc_after(self._store, self._counted, power_kw, elapsed_s)
        if not self._frozen and abs(self._counted - read) > FROZEN_SOC:
            self._frozen = True
            log.warning(
                "%s is frozen at %g while power flows; it is now counted from the power",
                self._name,
                read,
            )
        # Near a limit, even a small count must stop the store.
        outside = not self._store.min_soc < self._counted < self._store.max_soc
        return self._counted if self._frozen or outside else read


class Sun:
    """What an array could generate, where the meter shows only what it is let deliver."""

    def __init__(self, rated_kw: float) -> None:
        self._rated_kw = rated_kw
        self._limit_kw: float | None = None
        self._free_kw = 0.0

    def available_kw(self, read_kw: float) -> float:
        """More than a reading that sits at our own limit, so that PV can rise again.

        That is the last reading that did not, or a little more than this one.
        """
        read_kw, near_kw = max(read_kw, 0.0), AT_LIMIT_SHARE * self._rated_kw
        if self._limit_kw is None or abs(read_kw - self._limit_kw) > near_kw:
            self._free_kw = read_kw
            return read_kw
        tried_kw = min(read_kw + PROBE_SHARE * self._rated_kw, self._rated_kw)
        return max(tried_kw, self._free_kw, read_kw)

    def commanded(self, supply_kw: float, available_kw: float, read_kw: float) -> None:
        """All before the converter. A command above the reading is a limit too."""
        curtails = supply_kw < available_kw - 2 * AT_LIMIT_SHARE * self._rated_kw
        tries = supply_kw > max(read_kw, 0.0) + 2 * AT_LIMIT_SHARE * self._rated_kw
        self._limit_kw = supply_kw if curtails or tries else None

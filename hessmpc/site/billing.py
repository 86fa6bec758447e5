"""A PMU's billing period, through a change of tariff and a clock that jumps."""

from typing import Any

from pydantic import Field

from hessmpc.site.readings import log
from hessmpc_plant.control.meter import Meter
from hessmpc_plant.errors import InputError
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.entries import Demand
from hessmpc_plant.tariff.state import BillingState, DemandState
from hessmpc_plant.units import HOUR_S
from hessmpc_plant.validation import Record

JUMP_S = HOUR_S
KEPT_JUMPS = 4
_UNCOUNTED = (
    "name", "notes", "currency", "tax", "per_kwh", "per_kw", "fixed_", "minimum_", "contract_kw",
    "excess_per_kw", "ratchet",
)  # fmt: skip
"""The beginnings of the keys that price what was counted, and do not change the count."""
_WINDOW = {"days", "hours", "months", "also"}


class Kept(Record):
    """What is stored of the billing period."""

    tariff: Tariff
    state: BillingState
    before_jumps: list[BillingState] = Field(default_factory=list)


class Billing:
    """The state from before a jump of the clock is kept, in case the clock is put right again."""

    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        self._before_jumps: list[BillingState] = []
        self._time_s: float | None = None

    def kept(self) -> Kept | None:
        if not ((tariff := self.meter.tariff) and (state := self.meter.billing())):
            return None
        return Kept.model_construct(tariff=tariff, state=state, before_jumps=self._before_jumps)

    def move_to(self, time_s: int) -> None:
        """After a jump, go on from the latest state that does not lie in the future."""
        then_s, self._time_s = self._time_s, time_s
        if then_s is None or abs(time_s - then_s) <= JUMP_S or not (now := self.meter.billing()):
            return
        states = [now, *self._before_jumps]
        past = [state for state in states if state.time_s <= time_s + JUMP_S]
        if (latest := max(past, key=lambda state: state.time_s, default=now)) is not now:
            self.meter.restore(latest)
        self._before_jumps = states[:KEPT_JUMPS]

    def restore(self, kept: Kept) -> None:
        """Of another tariff's period, only the peaks that this one bills too are taken."""
        if not (tariff := self.meter.tariff):
            return
        states = [kept.state, *kept.before_jumps]
        if _counted(kept.tariff.model_dump()) != _counted(tariff.model_dump()) or not self._fit(
            states
        ):
            states = [_peaks_only(state, kept.tariff, tariff) for state in states]
            log.warning(
                "the tariff has changed, so its billing period starts afresh, "
                "except for the peaks of demand charges whose windows are the same"
            )
        self.meter.restore(states[0])
        self._time_s, self._before_jumps = kept.state.time_s, states[1:]

    def _fit(self, states: list[BillingState]) -> bool:
        try:
            for state in states:
                self.meter.restore(state)
        except InputError:
            return False
        return True


def _counted(keys: Any) -> Any:
    if isinstance(keys, dict):
        return {k: _counted(v) for k, v in keys.items() if not k.startswith(_UNCOUNTED)}
    return list(map(_counted, keys)) if isinstance(keys, list) else keys


def _peaks_only(state: BillingState, old: Tariff, new: Tariff) -> BillingState:
    def carried(charge: Demand) -> DemandState:
        window = charge.model_dump(include=_WINDOW)
        if old.holidays != new.holidays and charge.days != Demand(per_kw=0).days:
            return DemandState()
        # The peak of a longer interval is at most that of its parts, so it is safe to keep.
        found = [
            own
            if was.interval_s == charge.interval_s
            else own.model_copy(update={"interval_kwh": 0.0})
            for was, own in zip(old.demand, state.demand, strict=False)
            if was.model_dump(include=_WINDOW) == window and not was.interval_s % charge.interval_s
        ]
        return max(found, key=lambda own: own.peak_kw, default=DemandState())

    return BillingState(time_s=state.time_s, demand=list(map(carried, new.demand)))

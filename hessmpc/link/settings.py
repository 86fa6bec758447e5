"""What `hessmpc link` is asked to put a link through, where that is not a run or a plan."""

from typing import Literal

from pydantic import Field

from hessmpc_plant.validation import MAX_KW, Fraction, Record

PresetName = Literal["argyrou", "argyrou-4.2", "argyrou-4.3", "argyrou-4.4", "argyrou-4.5", "kumar"]


class LinkSettings(Record):
    step_kw: float | None = Field(default=None, ge=-MAX_KW, le=MAX_KW)
    """Check one step of load, in place of a run. Negative is a surplus."""
    battery_soc: Fraction | None = None
    """At that step. Default: 0.5."""
    supercap_soc: Fraction | None = None
    """At that step, by energy. Default: 0.5."""
    preset: PresetName | None = None
    """A paper's link and its scenario: kumar, argyrou, or argyrou-4.3, -4.4 or -4.5."""

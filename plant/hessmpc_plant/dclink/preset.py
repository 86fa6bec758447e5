"""A paper's link, ready to run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hessmpc_plant.dclink.cases import Case
from hessmpc_plant.dclink.response import Response
from hessmpc_plant.dclink.transfer import Margins


class Beside(NamedTuple):
    """A published figure beside ours."""

    quantity: str
    published: str
    ours: str


@dataclass(frozen=True)
class Preset:
    title: str
    design: Mapping[str, Any]
    """Keys of a `Link`."""
    case: Case
    figures: Callable[[Response], list[Beside]]
    remarks: tuple[str, ...]


def loop_text(found: Margins) -> str:
    return f"{found.crossover_rad_s:,.0f} rad/s, {found.phase_deg:.1f}°"

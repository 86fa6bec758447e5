"""What becomes of an earlier result when another is written into its folder."""

import filecmp
import os
from collections.abc import Collection
from pathlib import Path

from hessmpc.report.words import listed

EARLIER = "earlier"
_MADE_FROM = {
    "series.csv": ("link.json", "link.html", "bills.csv"),
    "sizing.json": ("cash_flow.csv",),
}
"""Files that describe another file, and so are out of date once that is replaced."""
_OTHER_RESULTS = (
    *("series.csv", "kpis.json", "comparison.csv", "curve.csv", "sizing.json", "results.csv"),
    *("bench.csv", "benches.csv"),
)


def outdated(folder: Path, stage: Path, names: Collection[str]) -> list[str]:
    """The files in `folder` that `names` in `stage` supersede; none if nothing would change."""
    present = [name for name in names if os.path.lexists(folder / name)]
    smallest_first = sorted(present, key=lambda name: (stage / name).stat().st_size)
    if all(_same(folder / name, stage / name) for name in smallest_first):
        return []
    derived = (
        other for name in present for other in _MADE_FROM.get(name, ()) if other not in names
    )
    return [*present, *(name for name in derived if (folder / name).is_file())]


def next_place(folder: Path) -> Path:
    """Where the result in `folder` is kept: earlier/1, then earlier/2 and so on."""
    parent = folder / EARLIER
    while os.path.lexists(parent) and not parent.is_dir():
        parent = parent.with_name(f"{parent.name}_")
    taken = [int(path.name) for path in parent.glob("[0-9]*") if path.name.isdecimal()]
    return parent / str(max(taken, default=0) + 1)


def kept_note(folder: Path, place: Path, moved: Collection[str], new: Collection[str]) -> str:
    """Says where the earlier files went, and names those that the new report does not describe."""
    note = f"{folder} held an earlier result; {listed(moved)} moved to {place}."
    others = [name for name in _OTHER_RESULTS if name not in new and (folder / name).is_file()]
    if others and "report.html" in moved:
        note += f" Not part of the new result, and left in place: {listed(others)}."
    return note


def _same(old: Path, new: Path) -> bool:
    try:
        return filecmp.cmp(old, new, shallow=False)
    except OSError:  # A link that leads nowhere, or a file that may not be read.
        return False

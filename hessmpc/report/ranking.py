"""Which of several runs is best on each count, and which are beaten on all."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from hessmpc.report.figures import BLUE, GREEN, PALE, Bar, bar_plot
from hessmpc.report.kpis import format_kpi
from hessmpc.report.page import Figure, Table

TIE_SHARE = 0.005
BEST, BEST_REAL = "*", "+"


class Entry(NamedTuple):
    """A run, or the mean of several."""

    name: str
    figures: Mapping[str, float]
    foresight: bool = False


@dataclass(frozen=True)
class Count:
    """A figure by which runs are judged."""

    key: str
    label: str
    best: str = ""
    """What the winner has: "the lowest bill"."""
    phrase: str = "{}"
    """What a run has, around its value and unit: "a bill of {}"."""
    unit: str = ""
    least_gap: float = 0.005
    """A smaller difference is a tie, however small the figures."""
    higher_is_better: bool = False
    sign: int = 1
    """-1 shows a negative bill as a revenue."""
    decimals: int | None = None
    """By default those of the KPI `key`."""

    @property
    def hint(self) -> str:
        return f"{'higher' if self.higher_is_better else 'lower'} is better"

    def value(self, entry: Entry) -> float:
        return self.sign * entry.figures[self.key]

    def text(self, entry: Entry) -> str:
        if self.decimals is None:
            return format_kpi(self.key, self.value(entry))
        return f"{self.value(entry):z,.{self.decimals}f}"

    def said(self, entry: Entry) -> str:
        """The value with its unit."""
        return f"{self.text(entry)} {self.unit}".rstrip()

    def stated(self, entry: Entry) -> str:
        """The value in its phrase."""
        return self.phrase.format(self.said(entry))

    def ranked(self, entries: Sequence[Entry]) -> list[Entry]:
        """The best first."""
        return sorted(entries, key=self.value, reverse=self.higher_is_better)

    def better(self, one: Entry, other: Entry) -> bool:
        """Whether `one` is better by more than a tie."""
        ours, theirs = self.value(one), self.value(other)
        close = math.isclose(ours, theirs, rel_tol=TIE_SHARE, abs_tol=self.least_gap)
        ahead = (ours > theirs) == self.higher_is_better
        return ahead and not close and self.text(one) != self.text(other)

    def winners(self, entries: Sequence[Entry]) -> list[Entry]:
        """The best, then those that tie with it."""
        ranked = self.ranked(entries)
        return [entry for entry in ranked if not self.better(ranked[0], entry)]

    def separates(self, entries: Sequence[Entry]) -> bool:
        return len(self.winners(entries)) < len(entries)


def beats(one: Entry, other: Entry, counts: Sequence[Count]) -> bool:
    """Better on some count and worse on none. Foresight is no fair way to beat a real run."""
    return (
        one.foresight <= other.foresight
        and not any(count.better(other, one) for count in counts)
        and any(count.better(one, other) for count in counts)
    )


def real_ones(entries: Sequence[Entry]) -> list[Entry]:
    """Those without foresight, or all if there are none."""
    return [entry for entry in entries if not entry.foresight] or list(entries)


def ranked_table(names: Table, entries: Sequence[Entry], counts: Sequence[Count]) -> Table:
    """`names`, which has a row for each entry, with the counts, their marks and who beats whom."""
    first = len(names.header)
    marks: dict[tuple[int, int], str] = {}
    for column, count in enumerate(counts, first):
        for mark, among in ((BEST_REAL, real_ones(entries)), (BEST, entries)):
            if count.separates(among):
                winners = set(map(id, count.winners(among)))
                marks |= {(row, column): mark for row, e in enumerate(entries) if id(e) in winners}
    # With one count, all but the best are beaten, which the mark says already.
    beaten_by = _beaten_by(entries, counts) if len(counts) > 1 else [""] * len(entries)
    last = int(any(beaten_by))
    rows = [
        [*row, *(count.text(entry) for count in counts), *[winner] * last]
        for row, entry, winner in zip(names.rows, entries, beaten_by, strict=True)
    ]
    return replace(
        names,
        header=[*names.header, *(count.label for count in counts), *["Beaten by"] * last],
        rows=rows,
        hints={column: count.hint for column, count in enumerate(counts, first)},
        marks=marks,
        faint_rows={row for row, winner in enumerate(beaten_by) if winner},
    )


def _beaten_by(entries: Sequence[Entry], counts: Sequence[Count]) -> list[str]:
    """For each entry, the name of one that beats it: where possible, one that nobody beats."""
    ranked = counts[0].ranked(entries)
    rivals = sorted(ranked, key=lambda entry: any(beats(r, entry, counts) for r in ranked))
    return [next((r.name for r in rivals if beats(r, entry, counts)), "") for entry in entries]


def marks_legend(table: Table) -> Iterator[str]:
    """A sentence for each sign that a ranked table has."""
    if BEST in table.marks.values():
        yield (
            f"The sign {BEST} marks the best in its column. Figures within {100 * TIE_SHARE:g} % "
            "of each other, or too small to matter, are a tie and share the mark."
        )
    if BEST_REAL in table.marks.values():
        yield f"The sign {BEST_REAL} marks the best without foresight."
    if table.faint_rows:
        yield (
            "“Beaten by” names a run that is better in some column and at least ties in all; a run "
            "with foresight counts only against another with foresight."
        )


def ranked_bars(entries: Sequence[Entry], count: Count) -> Figure:
    """The best first. The best real run is green, and a run with foresight grey."""
    best = set(map(id, count.winners(real_ones(entries)))) if count.separates(entries) else set()
    bars = [
        Bar(
            entry.name + " (foresight)" * entry.foresight,
            count.value(entry),
            count.text(entry),
            GREEN if id(entry) in best else PALE if entry.foresight else BLUE,
        )
        for entry in count.ranked(entries)
    ]
    return bar_plot(f"{count.label}: {count.hint}", bars)

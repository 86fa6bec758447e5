"""The figures from which each kind of site's data are generated."""

from dataclasses import dataclass, replace

Hours = dict[float, float]
"""Values by the hour of the day."""


@dataclass(frozen=True)
class Example:
    first_day: str
    days: int
    step_s: int
    rated_kw: float
    load_kw: Hours | None = None
    weekend_share: float = 1.0
    load_scatter: float = 0.0
    price: Hours | None = None
    """Per kWh, from each hour until the next one named."""
    grid_spells_h: tuple[float, float] | None = None
    """For a grid that fails: the mean time that it stays up, and that it stays down."""


_VILLAGE = Example(
    "2025-04-07", 42, 1800, 80.0,
    load_kw={0: 12, 5: 11, 7: 22, 12: 26, 17: 24, 19: 42, 21: 36, 23: 16}, load_scatter=0.1,
)  # fmt: skip
EXAMPLES = {
    "house": Example(
        "2025-01-01", 365, 1800, 5.0,
        load_kw={0: 0.25, 5: 0.2, 7: 0.7, 9: 0.35, 13: 0.5, 16: 0.4, 19: 1.1, 22: 0.55},
        weekend_share=1.15, load_scatter=0.4,
    ),
    "commercial": Example(
        "2025-04-07", 14, 900, 150.0,
        load_kw={0: 30, 5: 30, 8: 105, 12: 120, 16: 110, 18: 85, 21: 35},
        weekend_share=0.4, load_scatter=0.08, price={0: 0.12, 7: 0.2, 16: 0.34, 21: 0.12},
    ),
    "farm": Example(
        "2025-06-02", 9, 60, 5000.0, price={0: 0.08, 6: 0.11, 10: 0.03, 16: 0.08, 18: 0.17, 22: 0.1}
    ),
    "island": _VILLAGE,
    "weak-grid": replace(_VILLAGE, grid_spells_h=(16.0, 4.0)),
}  # fmt: skip

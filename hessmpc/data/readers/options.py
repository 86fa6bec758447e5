"""What a user can say about a file that the file does not say itself."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from hessmpc_plant.days import known_zone
from hessmpc_plant.validation import Record

Quantity = Literal["load", "pv", "ghi", "dni", "dhi", "poa", "price", "temperature"]
Stamp = Literal["start", "end", "instant"]
DateOrder = Literal["dmy", "mdy", "ymd"]
MAX_COLUMNS = 100


def _conditions(where: Any) -> Any:
    """`COLUMN=A,B`, or a list of such, as a table of columns."""
    if not isinstance(where, str | list | tuple):
        return where
    texts = [where] if isinstance(where, str) else where
    if not all(isinstance(text, str) and "=" in text for text in texts):
        raise ValueError("should be COLUMN=VALUE or COLUMN=A,B")
    return dict(text.split("=", 1) for text in texts)


def _as_text(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(item, str | int) for item in value):
        return ",".join(map(str, value))
    return str(value) if type(value) is int else value


Zone = Annotated[str, AfterValidator(known_zone)]
Text = Annotated[str, BeforeValidator(_as_text)]


def _one_or_several(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _as_text(value)
    if not 0 < len(value) <= MAX_COLUMNS:
        raise ValueError(f"name 1 to {MAX_COLUMNS} columns")
    return tuple(map(_as_text, value)) if len(value) > 1 else _as_text(value[0])


def _all_text(value: Any) -> Any:
    names = value if isinstance(value, tuple) else [value]
    if not all(isinstance(name, str) for name in names):
        raise ValueError("should be a column's name or number, or a list of such")
    return value


Columns = Annotated[
    str | tuple[str, ...], BeforeValidator(_all_text), BeforeValidator(_one_or_several)
]


class ReadOptions(Record):
    """Each is needed only where the file leaves it open."""

    column: Columns | None = None
    """The column of values, by name or by number from 1. A repeated name is written `VALUE #2`. By
    default it is the one whose name or unit fits. Several, as a list or a repeated flag, are added.
    """
    time_column: Text | None = None
    """The column of dates. By default it is found by its content.

    A date of publication or revision is passed over.
    """
    timezone: Zone | None = None
    """Such as `Europe/Vienna` or `UTC-07:00`. An offset in the stamps always holds. By default it
    is what the file says, then the run's zone, then the plant's.

    A zone that a title states for the stamps' column, as in "time in UTC", holds too. The option
    then only sets the zone in which times are shown.
    """
    unit: str | None = None
    """Such as W, kWh, W/m2, J/cm2, EUR/MWh, ct/kWh or F. By default it is what the file says.
    Irradiance is otherwise taken as W/m², and prices mostly below 2 as per kWh.

    The unit is sought in the cells, a unit row, the name, a unit column, a legend and the titles. A
    guess gives a warning, and the unit of a power is never guessed.
    """
    scale: float = Field(default=1.0, ge=-1e9, le=1e9)
    """A factor on every value, such as -1 for a meter's sign."""
    stamp: Stamp | None = None
    """Whether a stamp marks an interval's `start` or `end`, or an `instant`. It is the start unless
    the file suggests otherwise.

    A name such as "period end", a day that runs to 24:00 and some formats suggest the end. So do
    stamps that run from one step past midnight to a midnight, with a warning.
    """
    where: Annotated[dict[str, Text], BeforeValidator(_conditions)] | None = None
    """`COLUMN=A,B` selects rows of a long table. Series that take turns, such as day and night
    tariffs, are joined, and those that run together, such as phases, are added.

    The column `table` tells sheets and JSON lists apart. A choice that leaves out over a tenth of
    the file's times gives a warning.
    """
    date_order: DateOrder | None = None
    """`dmy`, `mdy` or `ymd`. By default it is inferred from the header and the dates.

    The evidence is, in turn: a pattern in the header, the order in which all dates exist, dots
    (which put the day first), and the order in which the days run on.
    """
    decimal: Literal["point", "comma"] | None = None
    """`point` or `comma`. By default it is inferred from the numbers, then from the delimiter."""
    energy: Literal["interval", "counter"] | None = None
    """`interval` or `counter`. By default, energy that hardly ever falls is a counter."""
    duplicates: Literal["first", "last", "mean", "sum"] | None = None
    """`first`, `last`, `mean` or `sum`. By default equal rows count once, and different values at
    one time are refused.
    """

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that are named."""
        return (self.column,) if isinstance(self.column, str) else self.column or ()

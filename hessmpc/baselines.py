"""The keys of a scenario that tune the rule-based controllers and choose the plant's model."""

from plant.validation import Record


class BaselineSettings(Record):
    """One table per controller."""

"""A plan made by rule, for when no solver gives one in time."""

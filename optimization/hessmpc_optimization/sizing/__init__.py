"""The sizes that cost least over a year that is known ahead, as one linear program."""

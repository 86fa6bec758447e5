"""Closed-loop runs: simulate, compare, size and study, and the files that they leave."""

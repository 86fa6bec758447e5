"""Solvers for a linear program in which, of certain pairs of columns, one must be zero."""

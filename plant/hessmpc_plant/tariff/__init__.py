"""Tariffs: their definition, the exact bill, and the marginal prices that plans minimise."""

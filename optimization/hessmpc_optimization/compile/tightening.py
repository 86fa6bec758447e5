"""Bounds that follow from a bus's balance when nothing flows both ways at once.

No device gives more than the others can take, or takes more than they can give. These bounds are
the big-M of the binaries, and they spare the relaxation most ways to cheat. They are read from
the compiled balance, so they allow for whatever any part injects.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hessmpc_optimization.compile.terms import Terms
from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.layout import Indices, Layout
from hessmpc_plant.units import Array


@dataclass(frozen=True)
class Tightening:
    """Where they are in use, `x[columns] <= offset + weights @ [low, high]`."""

    balances: frozenset[str]
    columns: Indices
    offset: Array
    weights: Terms

    def apply(self, layout: Layout, bounds: Bounds) -> None:
        """Narrow `bounds`, unless this request changes a balance."""
        if not self.balances.isdisjoint([*bounds.switches, *[rows for rows, *_ in bounds.factors]]):
            return
        edges = np.concatenate([bounds.low, bounds.high])
        for name, low in bounds.implied_low.items():
            lows = edges[layout.columns[name].at]
            np.maximum(lows, low, out=lows)
        most = np.maximum(self.offset + self.weights.times(edges), 0.0)
        np.minimum.at(bounds.high, self.columns, most)


def tightening_of(
    layout: Layout, matrix: sparse.csr_array, row_low: Array, row_high: Array, pairs: Indices
) -> Tightening:
    """Solve each balance for each side of each pair in it, with the other side at zero."""
    balances = np.zeros(len(row_low), dtype=bool)
    names = frozenset(name for name in layout.rows if name.endswith("_balance") and "." not in name)
    for name in names:
        balances[layout.rows[name].at] = True
    balances &= row_low == row_high
    sides, partners = np.concatenate([pairs, pairs[::-1]], axis=1)
    by_column = matrix[balances].tocsc()
    found = by_column[:, sides].multiply(by_column[:, partners] != 0).tocoo()
    found.eliminate_zeros()
    sides, partners, own = sides[found.col], partners[found.col], found.data

    terms = matrix[balances][found.row].tocoo()
    others = (terms.col != sides[terms.row]) & (terms.col != partners[terms.row])
    row, column = terms.row[others].astype(np.intp), terms.col[others]
    weights, count = -terms.data[others] / own[row], len(layout.low)
    return Tightening(
        names,
        sides,
        row_low[balances][found.row] / own,
        Terms(row, column + count * (weights > 0), weights, len(own)),
    )

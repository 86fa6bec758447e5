"""A grid that fails unannounced, as a Markov chain: it is up, or in some phase of an outage.

Each phase has its own chance that the outage ends, from the lengths of past outages. So the chain
knows both an outage that tends to go on, and one that is about to end as they all do.
"""

import math
from typing import NamedTuple

import numpy as np

from hessmpc_plant.outages import OutageRisk
from hessmpc_plant.units import Array

MAX_PHASES = 11
PRIOR_OUTAGES = 1.0
"""Each phase counts as if so many more outages had passed it that end at the mean rate."""
COVERED = 0.9
"""The share of past outages that ended before the last phase, which has no end of its own."""


class Chain(NamedTuple):
    phase_h: float
    failures_per_h: float
    ends_per_h: Array
    """In each phase."""

    def phase(self, down_for_h: float) -> int:
        return min(int(down_for_h / self.phase_h + 1e-6), len(self.ends_per_h) - 1)

    def transitions(self, hours: float) -> Array:
        """From each state to each over one step. The first state is up, and the rest are phases."""
        count = len(self.ends_per_h)
        found, phases = np.zeros((count + 1, count + 1)), 1 + np.arange(count)
        found[0, 1] = min(hours * self.failures_per_h, 1.0)
        found[0, 0] = 1 - found[0, 1]
        found[1:, 0] = np.minimum(hours * self.ends_per_h, 1.0)
        moves = min(hours / self.phase_h, 1.0)
        found[phases, phases] = (1 - found[1:, 0]) * (1 - moves)
        found[phases, np.minimum(phases + 1, count)] += (1 - found[1:, 0]) * moves
        return found


def chain_of(risk: OutageRisk, step_h: float) -> Chain:
    if not risk.lengths_h:
        return Chain(step_h, 1 / risk.mean_up_h, np.array([1 / risk.mean_down_h]))
    lengths_h = np.array(risk.lengths_h)[:, None]
    covered_h = float(np.quantile(lengths_h, COVERED, method="lower"))
    phase_h = max(step_h, covered_h / (MAX_PHASES - 1))
    starts_h = phase_h * np.arange(math.ceil(covered_h / phase_h - 1e-6) + 1)
    spans_h = np.append(np.diff(starts_h), np.inf)
    reached_h = lengths_h - starts_h
    ended = ((reached_h > 1e-6) & (reached_h <= spans_h + 1e-6)).sum(axis=0)
    spent_h, prior_h = reached_h.clip(0.0, spans_h).sum(axis=0), PRIOR_OUTAGES * phase_h
    ends_per_h = (ended + prior_h / risk.mean_down_h) / (spent_h + prior_h)
    return Chain(phase_h, 1 / risk.mean_up_h, ends_per_h)

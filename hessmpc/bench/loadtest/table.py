"""A load test's rounds, as the rows of one table."""

from collections.abc import Iterator, Mapping, Sequence

from hessmpc.bench.loadtest.sender import STATUSES, send_round
from hessmpc_plant.simulation.simulator import Progress

HEADER = (
    *("requests", "pmus", "sent", "plans_per_s", "p50_ms", "p99_ms", "worst_ms"),
    *STATUSES,
    *("memory_mb", "errors"),
)


def rows(
    url: str,
    traffic: Mapping[str, Iterator[bytes]],
    pmu_counts: Sequence[int],
    rate_per_s: float,
    duration_s: float,
    timeout_s: float,
    progress: Progress,
) -> Iterator[list[str]]:
    """One round for each kind of traffic and each number of PMUs, which send evenly staggered."""
    rounds = [(name, pmus) for name in traffic for pmus in pmu_counts]
    for done, (name, pmus) in enumerate(rounds):
        progress(done, len(rounds))
        result = send_round(url, traffic[name], pmus * rate_per_s, duration_s, timeout_s)
        outcomes = result.outcomes
        figures = result.plans_per_s, result.p50_ms, result.p99_ms, result.worst_ms
        errors = [f"{n} x {what}" for what, n in sorted(outcomes.items()) if what not in STATUSES]
        yield [
            name,
            str(pmus),
            str(outcomes.total()),
            *(f"{figure:.1f}" for figure in figures),
            *(str(outcomes[status]) for status in STATUSES),
            "" if result.memory_mb is None else f"{result.memory_mb:.0f}",
            ", ".join(errors) or "0",
        ]

"""The counts on which runs at a site are compared, and the conclusion of comparing them."""

from collections.abc import Sequence
from dataclasses import replace

from hessmpc.report.ranking import Count, Entry, real_ones
from hessmpc.report.topics import HAD_FORESIGHT, SHED_KWH, Topics
from hessmpc.report.words import MAX_SENTENCES, amount, capital, listed, lower_name

MAX_NAMED = 3
"""More runs than this are counted in a sentence, not named."""

SHED = Count(
    "unserved_kwh", "Load shed (kWh)", "the least shed load", "{} of shed load", "kWh", SHED_KWH
)
BILL = Count("bill", "Bill", "the lowest bill", "a bill of {}")
ADJUSTED_BILL = Count(
    "bill_adjusted", "Adjusted bill", "the lowest adjusted bill", "an adjusted bill of {}"
)
OPERATING = Count(
    "operating_cost", "Operating cost", "the lowest operating cost", "an operating cost of {}"
)
FUEL = Count("generator_kwh", "Energy from fuel (kWh)", "the least fuel", "{} from fuel", "kWh")
RUNNING = Count("generator_hours", "Running hours", "the fewest running hours", "{} running hours")
STARTS = Count("generator_starts", "Starts", "the fewest starts", "{} starts")
DARK = Count("dark_hours", "Dark hours", "the fewest dark hours", "{} dark hours")
HELD = Count(
    "grid_held_pct",
    "Blocks held (%)",
    "the most blocks held flat",
    "{} of blocks held",
    "%",
    higher_is_better=True,
)
RAMPS = Count(
    "ramp_violations", "Ramp violations", "the fewest ramp violations", "{} ramp violations"
)
DUMPED = Count("pv_dumped_pct", "PV dumped (%)", "the least dumped PV", "{} of PV dumped", "%", 0.1)
IMPORT = Count("import_kwh", "Import (kWh)", "the least import", "{} of import", "kWh")
ADJUSTED_IMPORT = replace(
    IMPORT,
    key="import_adjusted_kwh",
    label="Adjusted import (kWh)",
    best="the least adjusted import",
    phrase="{} of adjusted import",
)
STORED = Count(
    "stored_change_kwh",
    "Energy gained (kWh)",
    "the most energy gained in storage",
    "{} gained in storage",
    "kWh",
    higher_is_better=True,
)
LIFE = Count(
    "battery_life_years",
    "Battery life (years)",
    "the longest battery life",
    "a battery life of {}",
    "years",
    higher_is_better=True,
)

MEANINGS = {
    OPERATING.key: "The operating cost is the bill, the generator's cost and any price of shed "
    "load.",
    DARK.key: "A dark hour is one in which some load was shed.",
    ADJUSTED_BILL.key: "The adjusted figure counts the energy that storage gained or lost over the "
    "run, at the mean price.",
    ADJUSTED_IMPORT.key: "Adjusted import is import less the energy that storage gained.",
    HELD.key: "A block is 5 minutes of daylight, and it is held if grid power stays flat.",
    RAMPS.key: "A ramp violation is a step beyond the ramp limit, or with none set, beyond 10 % of "
    "the PV rating a minute.",
    STORED.key: "Energy gained is what storage holds at the end, less what it began with.",
    LIFE.key: "Battery life counts cycles, not age.",
}


def counts_for(topics: Topics, entries: Sequence[Entry]) -> list[Count]:
    """Those that matter at the site and that every entry has, the site's first aim first."""

    def known(*counts: Count) -> list[Count]:
        return [count for count in counts if all(count.key in e.figures for e in entries)]

    bills = known(ADJUSTED_BILL, BILL)[:1] * topics.prices
    if bills and all(bills[0].value(entry) < 0 for entry in entries):
        bills = [_as_revenue(bills[0])]
    if topics.supply:
        bills = [OPERATING] * any(entry.figures.get(OPERATING.key) for entry in entries)
        bills += known(DARK, FUEL, RUNNING, STARTS)
    steady = [HELD] * topics.blocks + [RAMPS] * (topics.blocks and not topics.ramp_limit)
    # A ramp limit is a rule of the grid, so breaking it must not win on money.
    counts = [RAMPS] * topics.ramp_limit
    counts += bills + steady if topics.money_first or topics.supply else steady + bills
    if topics.grid and topics.load and not bills:
        counts += known(ADJUSTED_IMPORT, IMPORT)[:1]
    # With no grid, keeping the load supplied is the aim.
    counts += [SHED] * topics.shed_load + [DUMPED] * (topics.pv or not counts)
    counts += [STORED] * (not topics.grid and topics.shows(STORED.key))
    counts += [LIFE] * all(entry.figures.get(LIFE.key) for entry in entries)
    return known(*counts)


def _as_revenue(bill: Count) -> Count:
    name = bill.label.lower().replace("bill", "net revenue")
    words = capital(name), f"the highest {name}", bill.phrase.replace("bill", "net revenue")
    return Count(bill.key, *words, higher_is_better=True, sign=-1)


def deciding_count(entries: Sequence[Entry], counts: Sequence[Count]) -> Count:
    """The first on which the entries differ. Shed load, if any differ in it, comes before all."""
    in_order = sorted(counts, key=lambda count: count is not SHED)
    return next((count for count in in_order if count.separates(entries)), counts[0])


def contest_conclusion(
    entries: Sequence[Entry], counts: Sequence[Count], noun: str = "run", room: int = MAX_SENTENCES
) -> str:
    """Who shed load, who is best without foresight, where it loses, and what foresight gives.

    The first of `counts` decides, and the others break a tie. `noun` is what an entry is called.
    The sentence on the other counts is left out if there is no `room` for it.
    """
    shedding = [e for e in entries if SHED in counts and SHED.value(e) >= SHED_KWH]
    said = [_shedding(shedding, entries, noun)] if shedding else []
    count, real = counts[0], real_ones(entries)
    # Shedding load lowers a bill and steadies the grid, so it must not win either.
    field = SHED.winners(real) if shedding and count is not SHED else real
    scope = ["without foresight"] * (len(real) < len(entries))
    if len(field) < len(real):
        scope.append(f"that shed {'least' if SHED.value(field[0]) >= SHED_KWH else 'no load'}")
    among = f"of the {noun}s {' '.join(scope)}, " if scope else ""
    said.append(capital(f"{among}{_winning(field, count, noun)}."))
    foresight = []
    if real[0].foresight:
        every = "It" if len(entries) == 1 else f"Every {noun}"
        foresight = [f"{every} {HAD_FORESIGHT}"]
    elif seers := [entry for entry in entries if entry.foresight]:
        seer = count.ranked(seers)[0]
        gets = f"{_named([seer])} has {count.stated(seer)}"
        foresight = [f"With foresight, which no real plant has, {gets}."]
    if len(said) + len(foresight) < room and len(counts) > 1:
        said.append(_elsewhere(count.winners(field), field, counts))
    return " ".join(said + foresight)


def _shedding(shedding: Sequence[Entry], entries: Sequence[Entry], noun: str) -> str:
    least, most = (amount(pick(map(SHED.value, shedding))) for pick in (min, max))
    how_much = least if least == most else f"{least} to {most}"
    who = _named(shedding, noun)
    if len(shedding) == len(entries) > 1:
        who = f"every {noun}"
    return f"Load was shed with {who}: {how_much} kWh went unserved."


def _winning(field: Sequence[Entry], count: Count, noun: str) -> str:
    winners = count.winners(field)
    best, last = winners[0], winners[-1]
    if len(field) == 1:
        return f"there is only {_named(winners)}, with {count.stated(best)}"
    value = count.said(best)
    if count.text(best) != count.text(last):
        low, high = sorted((best, last), key=count.value)
        value = f"{count.text(low)} to {count.said(high)}"
    if len(winners) == len(field):
        everyone = "both" if len(field) == 2 else f"all {len(field):,}"
        return f"{everyone} {noun}s tie on {lower_name(count.label)}, at {value}"
    after = count.ranked(field)[len(winners)]
    verb = "has" if len(winners) == 1 else "tie for"
    return (
        f"{_named(winners, noun)} {verb} {count.best}, {value}, against {count.said(after)} for "
        f"{'the next, ' * (len(field) > len(winners) + 1)}{_named([after])}"
    )


def _elsewhere(winners: Sequence[Entry], field: Sequence[Entry], counts: Sequence[Count]) -> str:
    """How a tie is broken, and what choosing the winner gives up on the other counts."""
    if len(field) == 1:
        return f"It has {listed(count.stated(field[0]) for count in counts[1:])}."
    tie_break = next((count for count in counts[1:] if count.separates(winners)), None)
    if tie_break is None and len(winners) == len(field):
        return "No other figure tells them apart either."
    left = list(winners)
    for count in counts[1:]:
        left = count.winners(left) if count.separates(left) else left
    chosen = left[0]
    behind = [count for count in counts[1:] if count.better(count.ranked(field)[0], chosen)]
    if tie_break is None:
        if behind:
            return f"But {_ahead(chosen, field, behind)}."
        subject = "It is" if len(winners) == 1 else "They are"
        return f"{subject} best or tied on every other figure too."
    verb = "shares" if len(tie_break.winners(winners)) > 1 else "has"
    said = f"Of these, {_named([chosen])} {verb} {tie_break.best}, {tie_break.said(chosen)}"
    if others := [lower_name(count.label) for count in behind if count is not tie_break]:
        return f"{said}, but is not the best of all on {listed(others, 'or')}."
    if behind:
        best = tie_break.ranked(field)[0]
        return f"{said}; outside the tie, {_named([best])} has {tie_break.said(best)}."
    return f"{said}, and is best or tied on every other figure."


def _ahead(chosen: Entry, field: Sequence[Entry], counts: Sequence[Count]) -> str:
    """Who does better than `chosen` on the first of `counts`, and the names of the others."""
    count, *rest = counts
    best = count.ranked(field)[0]
    said = (
        f"{_named([best])} does better on {lower_name(count.label)} ({count.said(best)} against "
        f"{count.said(chosen)})"
    )
    if rest:
        others = listed((lower_name(other.label) for other in rest), "or")
        said += f", and {_named([chosen])} is not the best on {others}"
    return said


def _named(entries: Sequence[Entry], noun: str = "run") -> str:
    if len(entries) > MAX_NAMED:
        return f"“{entries[0].name}” and {len(entries) - 1:,} other {noun}s"
    return listed(f"“{entry.name}”" for entry in entries)

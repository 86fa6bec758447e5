"""How long the recommended sizes would carry the site if the grid failed."""

import numpy as np

from hessmpc.records import Backup, PurchaseRecord
from hessmpc.report.figures import xy_plot
from hessmpc.report.investment import money
from hessmpc.report.page import Section
from hessmpc.report.words import digits
from hessmpc_plant.investment.backup import SURVIVING_SHARE, enough_for

TERMS = (
    "An outage is followed from each hour of the run, with the battery as full as the controller "
    "then had it, until load is first shed or for at most {longest} h. The critical load is "
    "{share} % of the load. PV and any generator help, and scheduled devices are off."
)


def backup_sections(purchase: PurchaseRecord) -> list[Section]:
    """None for a site that has no battery and no generator."""
    backup, scenario = purchase.backup, purchase.result.scenario
    plant = scenario.plant
    if not (backup and (plant.battery.present or (plant.generator and plant.generator.rated_kw))):
        return []
    hours = np.sort(backup.hours.to_numpy())
    lengths_h = np.linspace(0, hours[-1] or 1.0, 145)
    shares = 100 * (1 - hours.searchsorted(lengths_h - 1e-3) / len(hours))
    curve = {"": (lengths_h.tolist(), shares.tolist())}
    said = (
        f"From {100 * SURVIVING_SHARE:g} % of the hours the critical load would be carried for at "
        f"least {digits(sure_h(backup))} h, and from half of them for "
        f"{digits(float(np.median(hours)))} h."
    )
    terms = TERMS.format(
        longest=digits(backup.longest_h), share=digits(100 * scenario.critical_share)
    )
    plot = xy_plot("Length of the outage (h)", "Hours from which it is carried (%)", curve)
    return [Section("Backup", [" ".join([said, *survival_sentences(purchase)]), plot, terms])]


def sure_h(backup: Backup) -> float:
    """The time that is reached from 95 % of the hours."""
    return -enough_for(np.negative(backup.hours.to_numpy()), SURVIVING_SHARE)


def survival_sentences(purchase: PurchaseRecord) -> list[str]:
    """The price of `survive_outage_h`, and what the controller must be told."""
    backup, outage_h = purchase.backup, purchase.result.scenario.survive_outage_h
    if not (backup and outage_h and backup.npv_lost is not None):
        return []
    price = f"lowers the NPV by {money(backup.npv_lost)}" if backup.npv_lost else "costs no more"
    floor = f", and needs min_battery_soc = {backup.reserve_soc:g}" if backup.reserve_soc else ""
    return [f"Surviving an outage of {outage_h:g} h {price}{floor}."]

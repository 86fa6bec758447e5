"""Rates of the US Utility Rate Database, against NREL's System Advisor Model (SAM).

SAM's year starts on a Monday and has no change of the clock, so it is 2018 in a fixed zone.
"""

import copy
import json

import numpy as np
import pandas as pd
import pytest
from PySAM import Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

import hessmpc
from hessmpc_plant.tariff.ledger import monthly_bills

TIMES = pd.date_range("2018-01-01", periods=35040, freq="15min", tz="Etc/GMT+8")
HOURS = (TIMES.hour + TIMES.minute / 60).to_numpy()
LOAD_KW = np.random.default_rng(0).gamma(9, 8, 35040) * (1.4 + np.sin(np.arange(35040) / 4000))
PV_KW = 420 * np.maximum(np.sin((HOURS - 6) / 12 * np.pi), 0)
DAY = [0] * 8 + [1] * 4 + [2] * 6 + [1] * 3 + [0] * 3
WEEKDAY = [[min(p, 1) for p in DAY]] * 5 + [DAY] * 4 + [[min(p, 1) for p in DAY]] * 3
WEEKEND = [[0] * 22 + [1] * 2] * 12
BASE = {
    "energyratestructure": [[{"rate": 0.08, "adj": 0.01}], [{"rate": 0.12}], [{"rate": 0.3}]],
    "energyweekdayschedule": WEEKDAY,
    "energyweekendschedule": WEEKEND,
}
FLAT_DEMAND = {
    "flatdemandstructure": [[{"rate": 3, "max": 150}, {"rate": 5, "adj": 1}], [{"rate": 9}]],
    "flatdemandmonths": [0] * 5 + [1] * 4 + [0] * 3,
}
TIMED_DEMAND = {
    "demandratestructure": [[{"rate": r, "max": 200}, {"rate": r / 2}] for r in (0, 4, 11)],
    "demandweekdayschedule": WEEKDAY,
    "demandweekendschedule": WEEKEND,
}


def tiered(*ends):
    """Each period has other prices, in tiers with these ends and units."""
    periods = [
        [
            {"rate": price + 0.013 * tier**2, "sell": price / (3 + tier), "unit": unit}
            | ({"max": end} if end else {})
            for tier, (end, unit) in enumerate(ends)
        ]
        for price in (0.08, 0.12, 0.3)
    ]
    return {"energyratestructure": periods}


MONTHLY = tiered((20000, "kWh"), (70000, "kWh"), (None, "kWh"))
RATES = {
    "time of use": {},
    "tiers": MONTHLY,
    "tiers in the order of time": MONTHLY | {"dgrules": "Net Billing Instantaneous"},
    "daily tiers": tiered((900, "kWh daily"), (None, "kWh daily")),
    "tiers by demand": tiered((100, "kWh/kW"), (250, "kWh/kW"), (None, "kWh/kW")) | FLAT_DEMAND,
    "daily tiers by demand": tiered((5, "kWh/kW daily"), (None, "kWh/kW daily")) | FLAT_DEMAND,
    "tiers within a block of demand": FLAT_DEMAND
    | tiered(
        (200, "kWh/kW"), (3000, "kWh"), (40000, "kWh"), (None, "kWh"), (260, "kWh/kW"),
        (None, "kWh/kW"),
    ),
    "demand": FLAT_DEMAND | TIMED_DEMAND,
    "timed demand alone": TIMED_DEMAND,
    "yearly fixed charge": {"fixedchargefirstmeter": 900, "fixedchargeunits": "$/year"},
    "monthly minimum": {"mincharge": 7000, "minchargeunits": "$/month"},
    "yearly minimum": {"mincharge": 200000, "minchargeunits": "$/year"},
}  # fmt: skip


def sam_bill(rate, load_kw, pv_kw=0.0, **changes):
    """By month: energy, demand, and the fixed charge with what makes up the minimum."""
    model = Utilityrate5.new()
    rates = URDBv8_to_ElectricityRates(json.loads(json.dumps(rate)))
    model.ElectricityRates.assign(rates | {"rate_escalation": [0]} | changes)
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": (0 * load_kw + pv_kw).tolist(), "degradation": [0]})
    model.Load.load = load_kw.tolist()
    model.execute()
    parts = [("ec_charge",), ("dc_fixed", "dc_tou"), ("fixed", "minimum")]
    outputs = [[model.value(f"year1_monthly_{n}_with_system") for n in names] for names in parts]
    return np.array([np.sum(own, axis=0) for own in outputs]).T


def our_bill(rate, grid_kw):
    """From the tariff as a request would carry it."""
    tariff = hessmpc.Tariff.model_validate_json(hessmpc.load_tariff(rate).model_dump_json())
    months = monthly_bills(tariff, TIMES.tz, TIMES[0].timestamp(), 900, grid_kw)
    return np.array([(month.energy, month.demand, month.fixed) for month in months])


def assert_to_the_cent(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.005)


@pytest.fixture(scope="module")
def library_kw(measured):
    """UC San Diego's Geisel Library in 2018, on its wall clock."""
    table = pd.read_csv(measured / "raw/ucsd_geisel_load.csv")
    power_kw = table["RealPower"].groupby(
        pd.to_datetime(table["DateTime"], format="%m/%d/%Y %H:%M")
    )
    return power_kw.mean().reindex(TIMES.tz_localize(None)).interpolate().bfill().to_numpy()


@pytest.mark.parametrize(
    "name", ["fpl_gsld", "sce_ev9", "sce_tou8", "smud_tod3", "tiered_tou_demand"]
)
def test_published_rates_equal_sam(name, measured, library_kw):
    path = measured / f"tariffs/{name}.json"
    document = json.loads(path.read_text("utf-8"))
    found = hessmpc.bill(pd.Series(library_kw, TIMES), path)
    parts = [(month.energy, month.demand, month.fixed) for month in found.months]
    assert_to_the_cent(parts, sam_bill(document.get("items", [document])[0], library_kw))
    assert not any("unknown" in note for note in found.notes)


@pytest.mark.parametrize("name", RATES)
def test_made_up_rates_equal_sam(name):
    rate = BASE | RATES[name]
    assert_to_the_cent(our_bill(rate, LOAD_KW), sam_bill(rate, LOAD_KW))


@pytest.mark.parametrize("rule", ["Net Metering", "Net Billing Instantaneous"])
def test_a_site_that_exports_equals_sam(rule):
    rate = BASE | FLAT_DEMAND | {"dgrules": rule}
    if rule == "Net Metering":  # SAM has its own rule for a period that ends with its season.
        rate["energyweekdayschedule"] = [DAY] * 12
    else:
        rate |= MONTHLY
    assert_to_the_cent(our_bill(rate, LOAD_KW - PV_KW), sam_bill(rate, LOAD_KW, PV_KW))


@pytest.mark.parametrize("months", [range(12), [4, 5, 6]], ids=str)
def test_a_ratchet_equals_sam(months):
    """PySAM's converter leaves out the month's own peak, so SAM's ratchet is set directly."""
    flags = [month in months for month in range(12)]
    rate = (
        BASE | FLAT_DEMAND | {"lookbackpercent": 0.8, "lookbackrange": 4, "lookbackmonths": flags}
    )
    ratchet = {
        "ur_billing_demand_lookback_percentages": [[80 * flag, 1] for flag in flags],
        "ur_yearzero_usage_peaks": [0] * 12,
    }
    expected = sam_bill(rate, LOAD_KW, **ratchet)
    assert expected.sum() > sam_bill(BASE | FLAT_DEMAND, LOAD_KW).sum()
    assert_to_the_cent(our_bill(rate, LOAD_KW), expected)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": "$/day"}, (1, 0, 62)),
        ({"fixedmonthlycharge": 7, "minmonthlycharge": 10}, (1, 0, 9)),
        ({"mincharge": 1, "minchargeunits": "$/day"}, (1, 0, 30)),
        ({"fueladjustmentsmonthly": [0.05] + [1] * 11}, (1.5, 0, 0)),
        ({"flatdemandstructure": [[{"rate": 2}]], "demandwindow": 30}, (1, 40, 0)),
        ({"flatdemandstructure": [[{"rate": 2}]], "flatDemandUnits": "hp"}, (1, 80 / 0.7457, 0)),
    ],
    ids=str,
)
def test_fields_that_sam_simplifies_or_ignores(fields, expected):
    """January has one quarter hour of 40 kW."""
    rate = {"energyRateStrux": [{"energyRateTiers": [{"rate": "0.1"}]}]} | fields
    assert_to_the_cent(our_bill(rate, 40.0 * (np.arange(31 * 96) == 50)), [expected])


@pytest.mark.parametrize(
    "fields",
    [
        {"coincidentratestructure": [[{"rate": 4}]]},
        {"demandreactivepowercharge": 0.5},
        {"demandratchetpercentage": [0.8] * 12},
        {"fixedchargeeaaddl": 3},
        {"energyattrs": [{"Surcharge": "2 %"}]},
        {"flatdemandunit": "kVA"},
        {"flatdemandunit": "kW daily"},
        {"demandwindow": 45},
        {"dgrules": "Buy All Sell All"},
        {"somenewcharge": 1},
        {"flatdemandstructure": [[{"rate": None, "adj": 2}]] * 2},
    ],
    ids=str,
)
def test_a_field_that_is_not_modelled_is_named(fields):
    (name,) = fields
    plain, notes = (hessmpc.load_tariff(BASE | FLAT_DEMAND | own).notes for own in ({}, fields))
    assert not any(note.startswith("warning") for note in plain)
    assert any(note.startswith("warning") and name in note for note in notes)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"energyweekdayschedule": WEEKDAY[:11]}, "energyweekdayschedule needs 12 rows.* has 11"),
        ({"energyweekendschedule": [DAY[1:]] * 12}, r"schedule\[0\] needs 24 periods.* has 23"),
        ({"energyweekendschedule": None}, "energyweekendschedule needs 12 rows.* is missing"),
        ({"energyweekdayschedule": [[3] * 24] * 12}, r"\[0\]\[0\] names the period 3.* 0 to 2"),
        (
            tiered((9, "kWh"), (5, "kWh"), (None, "kWh")),
            r"structure\[0\]\[1\]: the limits must rise",
        ),
        ({"energyratestructure": [[{"rate": 12}]] * 3}, "write 0.12 if it is in cents"),
        ({"energyratestructure": [[{"rate": "0,1"}]] * 3}, r"\[0\]\[0\].rate should be a number"),
        ({"lookbackpercent": 80}, "lookbackpercent is 80; write a fraction"),
        ({"items": [BASE, BASE]}, "holds 2 rates; download a single one"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_rate_is_refused_with_the_place(fields, message):
    with pytest.raises(hessmpc.InputError, match=message):
        hessmpc.load_tariff(copy.deepcopy(BASE | fields))

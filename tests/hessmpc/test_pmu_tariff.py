"""A PMU's billing period, through restarts, kills, a new tariff and a clock that jumps.

The site has no storage, so the meter shows the load. What is known is read from the requests.
"""

from datetime import UTC, datetime

import numpy as np
import pytest

from hessmpc import Planner, Plant, Pmu

PLANT = Plant().updated(
    {"preset": "plain", "site": {"timezone": "UTC"}, "grid": {"inverter_efficiency": 1.0}}
)
JUNE_S = int(datetime(2026, 6, 10, 12, tzinfo=UTC).timestamp())
DAY_S = 86_400
RATE = {"per_kwh": 0.2, "tiers": [{"above_kwh": 5, "per_kwh": 0.3}]}
DEMAND = {"per_kw": 10, "minutes": 5, "ratchet": 0.8}
TARIFF = {"import": [RATE], "demand": [DEMAND]}


class Site:
    def __init__(self, folder, tariff=TARIFF, time_s=JUNE_S):
        self.path, self.time_s, self.planner = folder / "pmu.npz", time_s, Planner()
        self.start(tariff)

    def start(self, tariff=TARIFF):
        """The PMU before this one gets no chance to save."""
        self.pmu = Pmu(
            self, PLANT, controller="stochastic", forecast="persistence", tariff=tariff,
            state_file=self.path, clock=lambda: self.time_s,
        )  # fmt: skip
        return self

    def plan(self, request):
        self.billing = request.state.billing
        return self.planner.plan(request)

    def run(self, grid_kw, minutes):
        """Each reading is that of the 10 s before it."""
        for _ in range(round(6 * minutes)):
            self.time_s += 10
            load_kw = max(grid_kw, 0)
            self.pmu.step(pv_kw=0, load_kw=load_kw, grid_kw=grid_kw, battery_soc=0, supercap_soc=0)
        return self

    def restarted(self, tariff=TARIFF):
        self.pmu.save()
        return self.start(tariff).run(0, 1 / 6).billing


def test_a_restart_keeps_the_peak_and_the_energy_in_the_tier(tmp_path):
    billing = Site(tmp_path).run(120, 5).run(12, 5).restarted()
    assert billing.demand[0].peak_kw == pytest.approx(120)
    assert sum(billing.energy[0]) == pytest.approx(10 + 1)


def test_a_restart_keeps_the_ratchet_and_the_credit_of_earlier_months(tmp_path):
    tariff = TARIFF | {"netting": "month", "carry_credit": True}
    site = Site(tmp_path, tariff, datetime(2026, 6, 30, 23, 50, tzinfo=UTC).timestamp())
    billing = site.run(60, 5).run(-96, 5).run(0, 1).restarted(tariff)
    assert (billing.demand[0].peak_kw, billing.demand[0].earlier_kw) == (0, [pytest.approx(60)])
    assert sum(billing.carried[1]) == pytest.approx(8 - 5)


@pytest.mark.parametrize(("minutes", "peak_kw"), [(5, 120), (4, 96)])
def test_a_kill_loses_neither_a_finished_peak_nor_one_in_the_making(tmp_path, minutes, peak_kw):
    site = Site(tmp_path).run(120, minutes)
    site.time_s += 600
    assert site.start().run(0, 1 / 6).billing.demand[0].peak_kw == pytest.approx(peak_kw)


def test_a_damaged_minute_s_file_is_passed_over(tmp_path):
    site = Site(tmp_path).run(120, 6)
    (tmp_path / "pmu.npz.billing").write_text("{")
    assert site.start().run(0, 1 / 6).billing.demand[0].peak_kw == pytest.approx(120)


def test_a_released_file_s_peak_counts_for_a_charge_with_no_window(tmp_path):
    np.savez(
        tmp_path / "pmu.npz", format_version=1, end_s=JUNE_S, pv_and_load_kw=np.ones((2, 6)),
        sides=np.zeros(2), meter=[12 * 2026 + 6, JUNE_S // 1800, 77.0, 0.0],
    )  # fmt: skip
    tariff = TARIFF | {"demand": [DEMAND, DEMAND | {"hours": "16:00-21:00"}]}
    billing = Site(tmp_path, tariff).run(0, 1 / 6).billing
    assert [each.peak_kw for each in billing.demand] == [77, 0]


@pytest.mark.parametrize(
    ("change", "peaks_kw", "kwh"),
    [
        ({"tax": 0.2, "demand": [DEMAND | {"per_kw": 12}]}, [120], 10),
        ({"demand": [DEMAND | {"hours": "16:00-21:00"}]}, [0], 0),  # The shape is the same.
        ({"demand": [DEMAND | {"minutes": 30}]}, [0], 0),
        ({"demand": [DEMAND | {"days": "sat"}, DEMAND]}, [0, 120], 0),
        ({"import": [{"per_kwh": 0.2}]}, [120], 0),
    ],
)
def test_a_new_tariff_keeps_what_is_still_true(tmp_path, caplog, change, peaks_kw, kwh):
    billing = Site(tmp_path).run(120, 5).restarted(TARIFF | change)
    assert [each.peak_kw for each in billing.demand] == pytest.approx(peaks_kw)
    assert sum(billing.energy[0]) == pytest.approx(kwh)
    assert ("the tariff has changed" in caplog.text) == (not kwh)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("jump_s", [-JUNE_S + DAY_S, -2 * DAY_S, 40 * DAY_S, 3650 * DAY_S])
def test_a_clock_that_jumps_and_is_put_right_loses_no_peak(tmp_path, jump_s, restarts):
    site = Site(tmp_path).run(120, 5)
    for step_s in (jump_s, -jump_s):
        site.time_s += step_s
        (site.start() if restarts else site).run(12, 1)
    billing = site.restarted()
    assert (billing.demand[0].peak_kw, billing.demand[0].earlier_kw) == (pytest.approx(120), [])


def test_a_month_that_ends_while_the_pmu_is_off_is_closed(tmp_path):
    site = Site(tmp_path).run(120, 5)
    site.time_s += 30 * DAY_S
    own = site.start().run(0, 1 / 6).billing.demand[0]
    assert (own.peak_kw, own.earlier_kw) == (0, [pytest.approx(120)])

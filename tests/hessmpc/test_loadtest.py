import csv
import gc
import itertools
import json
import signal
import subprocess
import sys
import threading

import pytest

from hessmpc.bench.loadtest.sender import send_round
from hessmpc.bench.loadtest.traffic import bad_bodies, generated
from hessmpc_optimization.messages.options import Options
from tests.hessmpc.baselines.command_line import hessmpc
from tests.service.live import NIGHT, Live


@pytest.fixture(scope="module")
def live():
    with Live("--no-page", "--workers", "1") as service:
        yield service


def loadtest(*options):
    command = [sys.executable, "-m", "hessmpc", "loadtest", *map(str, options)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.slow
def test_each_horizon_and_number_of_pmus_gets_a_row_of_rate_times_duration(tmp_path):
    options = "--pmus 1,3 --horizon-min 1,5 --rate 10 --duration-s 0.3 --deadline-ms 20000"
    done = loadtest(*options.split(), "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader((tmp_path / "loadtest.csv").read_text().splitlines()))
    assert [(row["requests"], row["sent"], row["errors"]) for row in rows] == [
        ("1 min", "3", "0"),
        ("1 min", "9", "0"),
        ("5 min", "3", "0"),
        ("5 min", "9", "0"),
    ]
    assert all(int(row["optimal"]) + int(row["relaxed"]) == int(row["sent"]) for row in rows)
    assert "generated" in done.stdout


def test_a_stall_delays_every_request_that_fell_due_in_it(live):
    # A sender that waited for each answer would see one slow request, and a fast median.
    live.process.send_signal(signal.SIGSTOP)
    threading.Timer(1.0, live.process.send_signal, [signal.SIGCONT]).start()
    result = send_round(live.url, itertools.repeat(json.dumps(NIGHT).encode()), 20, 0.5, 20)
    assert result.outcomes == {"optimal": 10}
    assert result.p50_ms > 300


def test_the_sender_does_not_search_its_old_objects_for_garbage_during_a_round(live):
    old, searched, thresholds = [], [], gc.get_threshold()

    def bodies():
        searched.append(any(each is old for each in gc.get_objects()))
        yield json.dumps(NIGHT).encode()

    send_round(live.url, bodies(), 10, 0.1, 20)
    assert searched == [False]
    assert any(each is old for each in gc.get_objects())
    assert gc.get_threshold() == thresholds


def test_refusals_are_counted_by_their_code_and_not_as_plans(live):
    result = send_round(live.url, iter(bad_bodies().values()), 10, 0.3, 20)
    assert (result.outcomes, result.plans_per_s) == ({"413": 1, "422": 2}, 0)


def test_changing_requests_are_valid_and_all_differ(live):
    bodies = itertools.islice(generated(5, Options(objective="cost"), changing=True), 10)
    requests = [json.loads(body) for body in bodies]
    assert len({request["plant"]["battery"]["capacity_kwh"] for request in requests}) == 10
    assert len({len(request["lower"]["pv_kw"]) for request in requests}) > 5
    assert {live.post(request).status_code for request in requests} == {200}


@pytest.mark.parametrize(
    ("options", "words"),
    [("--pmus 1,x", "--pmus"), ("--duration-s inf", "--duration-s"), ("--solver lp", "solver")],
)
def test_a_bad_option_is_one_message(options, words):
    done = hessmpc("loadtest", *options.split())
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr

import json
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from hessmpc_service.specification import specification

FILE = Path(__file__).parents[2] / "openapi/openapi.json"


def test_the_specification_in_the_repository_is_the_one_served(service):
    remedy = "run: python -m hessmpc_service.specification > openapi/openapi.json"
    assert json.loads(FILE.read_text()) == service.http.get("/openapi.json").json(), remedy


def test_every_example_gets_an_optimal_plan(service):
    body = specification()["paths"]["/plan"]["post"]["requestBody"]["content"]["application/json"]
    statuses = [
        service.status(example["value"], deadline_ms=20_000)
        for example in body["examples"].values()
    ]
    assert statuses == ["optimal"] * 3


@pytest.mark.slow
def test_the_interactive_docs_run_their_example_without_the_internet(service, page):
    page.goto(f"{service.url}/docs")
    page.get_by_role("button", name="Authorize", exact=True).click()
    page.get_by_label("auth-bearer-value").fill("open-sesame")
    page.get_by_label("Apply credentials").click()
    page.locator(".btn-done").click()
    page.get_by_text("Plan, by the deadline").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"setpoints"')


@pytest.mark.slow
def test_schemathesis_finds_no_answer_outside_the_specification(service, tmp_path):
    command = [Path(sys.executable).with_name("schemathesis"), "run", FILE, "--url", service.url]
    command += ["--header", "Authorization: Bearer open-sesame", "--seed", "1"]
    command += ["--max-examples", "40", "--generation-database", "none"]
    # No schema can say that two lists are equally long, so some conforming requests get 422.
    command += ["--exclude-checks", "positive_data_acceptance"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=300)
    assert done.returncode == 0, done.stdout[-5000:]

"""Record a release: `python -m tests.release.capture FOLDER`, with that release installed.

FOLDER/inputs holds what a user would have stored. What the release makes of it goes beside that.
"""

import json
import sys
import tempfile
from pathlib import Path

import hessmpc
from tests.release.interface import facts, service


def make_results(inputs, out):
    """Run the stored scenario, comparison, sizing and study into folders under `out`."""
    hessmpc.simulate(inputs / "house.toml").save(out / "run")
    controllers = ["battery_only", "hierarchical", "filter", "rules", "ramp_rate", "fuzzy"]
    hessmpc.compare(inputs / "house.toml", controllers).save(out / "comparison")
    sizing = hessmpc.size(inputs / "house.toml", controller="filter", max_kwh=0.2, min_held_pct=99)
    sizing.save(out / "sizing")
    return hessmpc.run_study(inputs / "study.toml", out / "study", workers=1)


def outcome(plan):
    layers = {
        name: layer.objective for name in ("upper", "lower") if (layer := getattr(plan, name))
    }
    return {"status": plan.status, "warnings": [w.code for w in plan.warnings], **layers}


def capture(folder):
    make_results(folder / "inputs", folder)
    for report in folder.glob("*/report.html"):
        report.unlink()
    series = folder / "run/series.csv"
    series.write_text("".join(series.read_text().splitlines(keepends=True)[:4]))
    lines = (folder / "inputs/requests.jsonl").read_text().splitlines()
    outcomes = [json.dumps(outcome(hessmpc.plan(json.loads(line)))) for line in lines]
    (folder / "plans.jsonl").write_text("\n".join([*outcomes, ""]))
    with tempfile.TemporaryDirectory() as scratch, service(Path(scratch, "log")) as url:
        (folder / "interface.txt").write_text("\n".join([*facts(url), ""]))


if __name__ == "__main__":
    capture(Path(sys.argv[1]))

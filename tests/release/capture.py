"""Record a release: `python -m tests.release.capture FOLDER`, with that release installed.

FOLDER/inputs holds what a user would have written: requests.jsonl, the files that work.toml names,
and perhaps a folder `site`. What the release makes of them goes beside that.
"""

import json
import sys
import tempfile
import tomllib
from contextlib import chdir
from pathlib import Path

import hessmpc
from tests.release import sites
from tests.release.interface import facts, service

MAX_ROWS = 50


def work_of(folder):
    return tomllib.loads((folder / "inputs/work.toml").read_text())


def make_result(folder, name, out):
    """Do the piece of work `name` on the files in `folder`, and save it in `out`."""
    keys = work_of(folder)[name]
    call, path, out = keys.pop("call"), keys.pop("file"), out.resolve()
    with chdir(folder / "inputs"):  # A result may name its source, which must not say where we are.
        if call == "run_study":
            assert not hessmpc.run_study(path, out, **keys).failed
        else:
            controllers = [keys.pop("controllers")] if call == "compare" else []
            getattr(hessmpc, call)(path, *controllers, **keys).save(out)


def outcome(answer):
    """What does not depend on which of several equally good plans the solver finds."""
    layers = {name: answer[name]["objective"] for name in ("upper", "lower") if answer.get(name)}
    return {
        "status": answer["status"],
        "warnings": [warning["code"] for warning in answer["warnings"]],
        **layers,
        "policy": answer.get("policy"),
        "fields": sorted(_filled({k: v for k, v in answer.items() if k != "warnings"})),
    }


def _filled(table, prefix=""):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _filled(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}" + (f"[{len(value)}]" if isinstance(value, list) else "")


def capture(folder):
    with tempfile.TemporaryDirectory() as scratch, service(Path(scratch, "log")) as http:
        (folder / "interface.txt").write_text("\n".join([*facts(http), ""]))
        lines = (folder / "inputs/requests.jsonl").read_text().splitlines()
        answers = [http.post("/plan", content=line).raise_for_status().json() for line in lines]
    (folder / "plans.jsonl").write_text("".join(f"{json.dumps(outcome(a))}\n" for a in answers))
    (folder / "plan.json").write_text(f"{json.dumps(answers[-1])}\n")
    if (folder / "inputs/site").exists():
        sites.capture(folder)
    for name in work_of(folder):
        make_result(folder, name, folder / name)
    for report in folder.glob("*/*.html"):
        report.unlink()
    for series in folder.glob("*/series.csv"):
        if len(rows := series.read_text().splitlines(keepends=True)) > MAX_ROWS:
            series.write_text("".join(rows[:4]))


if __name__ == "__main__":
    capture(Path(sys.argv[1]))

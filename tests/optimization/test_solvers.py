import importlib.util

import numpy as np
import pytest

from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.model.from_request import lower_problem
from hessmpc_optimization.solvers.reference_solves import rebuilt_milp
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from tests.optimization.cases import planned
from tests.optimization.reference import optimum

needs_ipopt = pytest.mark.skipif(
    importlib.util.find_spec("cyipopt") is None, reason="needs the extra nlp"
)


def flicker(seed, objective):
    """Clouds too deep for the supercapacitor, on which `paper` gains by burning energy."""
    return {
        "start": "2026-06-01T12:00:00+02:00",
        "state": {"supercap_soc": 0.6},
        "lower": {"pv_kw": np.linspace(1000, 100 + 50 * seed, 12).tolist(), "load_kw": 500},
        "plant": {"supercap": {"capacity_kwh": 1}},
        "options": {"objective": objective},
    }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solver", ["auto", "milp"])
def test_binaries_find_the_optimum_of_the_papers_objective(solver, seed):
    request = flicker(seed, "paper")
    plan = planned(request, solver=solver)
    assert plan.status == "optimal"
    assert plan.lower.objective == pytest.approx(optimum(request), rel=5e-4, abs=5e-3)


@needs_ipopt
@pytest.mark.parametrize(("objective", "within"), [("self_sufficiency", 1e-3), ("paper", 0.1)])
def test_ipopt_gives_a_sound_plan_near_the_optimum(objective, within, monkeypatch):
    monkeypatch.setattr(
        "hessmpc_optimization.solvers.search._dive", lambda *_: pytest.fail("not IPOPT's")
    )
    request = flicker(0, objective)
    found, best = planned(request, solver="nlp").lower.objective, optimum(request)
    assert best - 1e-6 <= found <= best * (1 + within)


def test_asking_for_a_missing_ipopt_names_the_install_commands(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"apt-get install coinor-libipopt-dev.*pip install"):
        planned(flicker(0, "paper"), solver="nlp")


@pytest.mark.parametrize("objective", ["self_sufficiency", "paper"])
def test_the_rebuilt_pyomo_baseline_solves_the_same_problem(objective):
    request, plant = admit(flicker(1, objective), Plant())
    found = rebuilt_milp(lower_problem(request, request.lower, plant), 60)()
    assert found == pytest.approx(optimum(flicker(1, objective)), rel=1e-3, abs=5e-3)

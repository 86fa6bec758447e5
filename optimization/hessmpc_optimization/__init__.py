"""Decisions: the Pyomo models, their solvers, the planner and the controllers.

From a request to a plan:

- `admission.py` validates the request, and each layer becomes a `Problem` of arrays.
- `model/site.py` collects the problem's parts. With the number of steps they are its shape.
- `compile/` builds the Pyomo model and compiles it to a matrix once for each shape, and cuts that
  once for each pattern of blocks.
- `instance.py` has each part write its data as bounds and costs, tightens the bounds and guesses a
  basis.
- `relaxation.py` and `solvers/` solve it, relaxing constraints in order if they must.
- `checks.py` and `layers.py` have each part check the powers without Pyomo, and label the plan.

A request with futures goes through `stochastic/`, which adds its own work around these steps.

Pyomo is the only statement of the equations. Compiled models are cached, up to 64 MiB, and nothing
else outlives a request, which is why a plan never depends on an earlier one. In process nothing
interrupts a compilation, so it can outlast a short deadline; the service answers `fallback` on
time. The MPC knows a planner by `plan(request) -> plan`, which `Planner` and the HTTP `Client` both
offer.
"""

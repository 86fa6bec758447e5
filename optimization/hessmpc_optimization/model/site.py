"""The parts of a problem. Every subclass of `Part` in the folder `parts` is found by itself."""

import importlib
import pkgutil
from collections.abc import Hashable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.model import parts as folder
from hessmpc_optimization.model.layout import ModelError, Value
from hessmpc_optimization.model.part import Part, Relax, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.units import Array


class Shape(NamedTuple):
    """A problem's parts. Its model does not depend on where in a block or slot a plan starts."""

    steps: int
    parts: tuple[Part, ...]
    limits: Mapping[str, Value]
    """The step limits that they state. These are data, and no part of the key."""

    def key(self) -> Hashable:
        """The key of its compiled model, in plain tuples that are quick to hash and compare."""
        return self.steps, *[(type(part), *vars(part).values()) for part in self.parts]


@cache
def kinds() -> tuple[type[Part], ...]:
    """The classes of all parts, in their order."""
    found = []
    for file in pkgutil.iter_modules(folder.__path__, f"{folder.__name__}."):
        for kind in vars(importlib.import_module(file.name)).values():
            if isinstance(kind, type) and issubclass(kind, Part) and kind.__module__ == file.name:
                found.append(kind)
    return tuple(sorted(found, key=lambda kind: kind.order))


def stated_limits(plant: Plant, rules: Mapping[str, Array]) -> dict[str, Value]:
    """The fields of `Limits` that some part states, each at its strictest."""
    limits: dict[str, Value] = {}
    for kind in kinds():
        if kind.step_limits is Part.step_limits:
            continue
        for name, value in kind.step_limits(plant, rules).items():
            if name not in Limits._fields:
                known = ", ".join(Limits._fields)
                raise ModelError(f"{kind.__name__} states {name!r}; the step limits are {known}")
            if name in limits:
                value = (np.maximum if name.startswith("min_") else np.minimum)(limits[name], value)
            limits[name] = value
    return limits


def shape_of(problem: Problem, relax: Relax) -> Shape:
    """The parts of `problem`. A battery that cannot leave its schedule is left out if it can be."""
    fixed = problem.schedule_kw is not None and not problem.options.battery_assist_kw
    limits = stated_limits(problem.plant, problem.rules)
    limited = "max_charge_kw" in limits or "max_discharge_kw" in limits
    parts = _parts(problem, relax, fixed and not limited and relax is not Relax.ALL)
    if fixed and any(part.needs_battery for part in parts):
        parts = _parts(problem, relax, battery_fixed=False)
    return Shape(problem.steps, parts, limits)


def _parts(problem: Problem, relax: Relax, battery_fixed: bool) -> tuple[Part, ...]:
    by_name: dict[str, Part] = {}
    setting = Setting(relax, battery_fixed, by_name.values())
    ruled = problem.has_store_rules
    for kind in kinds():
        if kind.is_store_rule and not ruled:
            continue
        for part in kind.of(problem, setting):
            by_name[part.name] = part
    return tuple(by_name.values())

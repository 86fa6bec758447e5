"""The upper layer (31-32), the lower layer (33-34) and unified MPC (29-30) as one composition."""

from pyomo.core import ConcreteModel

from hessmpc_optimization.model.equations import build_site
from hessmpc_optimization.model.site import Shape


def build_model(shape: Shape) -> ConcreteModel:
    """The Pyomo model of a shape: a block for each part, and a balance for each bus."""
    model = ConcreteModel()
    build_site(model, shape.parts, range(shape.steps))
    return model

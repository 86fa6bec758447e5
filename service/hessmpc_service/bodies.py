"""From a body's bytes to an admitted request, in a time that its size bounds."""

from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.messages.fields import MAX_STEPS
from hessmpc_optimization.messages.parsing import parse_json
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError

# A real request has under a hundred lists and keys, but a mistaken one (a list of records, say)
# should still be told which field is wrong.
_MAX_CONTAINERS = 4 * MAX_STEPS
_MAX_VALUES = 500_000


def admitted(body: bytes, default_plant: Plant) -> tuple[PlanRequest, Plant]:
    """The request and its plant, or an `InputError`."""
    if len(body) > _MAX_CONTAINERS:
        _refuse_excess(body)
    data = parse_json(body, "the body")
    if not isinstance(data, dict):
        raise InputError("the body should be a JSON object")
    return admit(data, default_plant)


def _refuse_excess(body: bytes) -> None:
    """Counting is quick. Parsing millions of values would hold up every other request."""
    if body.count(b"[") + body.count(b":") > _MAX_CONTAINERS:
        raise InputError("the body has far more lists and keys than a request can have")
    if body.count(b",") > _MAX_VALUES:
        raise InputError(f"the body has far too many values; a list has at most {MAX_STEPS}")

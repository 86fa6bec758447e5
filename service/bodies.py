"""From a body's bytes to an admitted request, in a time that its size bounds."""

import codecs

from pydantic_core import from_json

from optimization.admission import admit
from optimization.request import MAX_STEPS, PlanRequest
from plant.parameters import Plant
from plant.validation import FieldError

# A real request has under a hundred lists and keys, but a mistaken one (a list of records, say)
# should still be told which field is wrong.
_MAX_CONTAINERS = 4 * MAX_STEPS
_MAX_VALUES = 1_000_000


def admitted(body: bytes, default_plant: Plant) -> tuple[PlanRequest, Plant]:
    """The request and its plant, or a `FieldError`."""
    if len(body) > _MAX_CONTAINERS:
        _refuse_excess(body)
    try:
        # NaN is not JSON, but Python writes it. It is read so that the error can say where it is.
        data = from_json(body.removeprefix(codecs.BOM_UTF8), allow_inf_nan=True)
    except ValueError as error:
        fault = "is nested too deeply" if "recursion" in str(error) else f"is not JSON: {error}"
        raise FieldError([("", f"the body {fault}")]) from None
    if not isinstance(data, dict):
        raise FieldError([("", "the body should be a JSON object")])
    return admit(data, default_plant)


def _refuse_excess(body: bytes) -> None:
    """Counting is quick. Parsing millions of values would hold up every other request."""
    if body.count(b"[") + body.count(b":") > _MAX_CONTAINERS:
        raise FieldError([("", "the body has far more lists and keys than a request can have")])
    if body.count(b",") > _MAX_VALUES:
        cause = f"the body has far too many values; a layer's pv_kw has at most {MAX_STEPS}"
        raise FieldError([("", cause)])

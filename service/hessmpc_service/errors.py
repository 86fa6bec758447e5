"""The one form of every refusal."""

from collections.abc import Mapping

from pydantic import BaseModel, ConfigDict
from starlette.exceptions import HTTPException
from starlette.responses import Response

from hessmpc_plant.validation import FieldError


class Problem(BaseModel):
    """What is wrong with one field."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    field: str
    """Its path, such as `lower.pv_kw[3]`. Empty if the cause lies in the request as a whole."""
    cause: str


class Refusal(BaseModel):
    """Why there is no plan."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    detail: str
    """One message for a person."""
    problems: list[Problem]
    """The first few fields at fault, if any."""


def refusal(error: Exception) -> Response:
    """The answer to an `HTTPException`, or 422 to bad input."""
    if isinstance(error, HTTPException):
        return _response(error.status_code, str(error.detail), [], error.headers)
    problems = error.problems if isinstance(error, FieldError) else []
    return _response(422, str(error), [Problem(field=f, cause=c) for f, c in problems])


def _response(
    code: int, detail: str, problems: list[Problem], headers: Mapping[str, str] | None = None
) -> Response:
    body = Refusal(detail=detail, problems=problems).model_dump_json()
    return Response(body, code, headers, "application/json")

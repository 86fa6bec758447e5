"""The OpenAPI document. `python -m hessmpc_service.specification` prints it."""

import json
from typing import Any

from pydantic.json_schema import models_json_schema

from hessmpc_optimization.messages.answer import Plan
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_plant.devices.parameters import Plant
from hessmpc_service import examples
from hessmpc_service.errors import Refusal
from hessmpc_service.limits import BODY_TIMEOUT_S, MAX_BODY_BYTES
from hessmpc_service.routes import VERSION, Health

_SCHEMAS = "#/components/schemas/"
_DESCRIPTION = (
    "Predictive control of a solar plant with a battery and a supercapacitor. The service keeps "
    "no state: a request holds all that its plan depends on. Discharge and import are positive, "
    "and a state of charge is a fraction."
)
_EXAMPLES = {
    "hierarchy": ("Both layers", examples.HIERARCHY),
    "retrofit": ("The lower layer alone, with no export", examples.RETROFIT),
    "tariff": ("The upper layer alone, at least cost", examples.TARIFF),
}


def _summary(docstring: str) -> str:
    """The first paragraph. The rest, with its example, is for those who call from Python."""
    return docstring.partition("\n\n")[0]


def _json(model: type, description: str = "") -> dict[str, Any]:
    content = {"application/json": {"schema": {"$ref": _SCHEMAS + model.__name__}}}
    return {"description": description or _summary(model.__doc__ or ""), "content": content}


def _schemas() -> dict[str, Any]:
    models = [PlanRequest, Plant, Plan, Refusal, Health]
    _, document = models_json_schema(
        [(model, "validation") for model in models],  # type: ignore[misc]
        ref_template=_SCHEMAS + "{model}",
    )
    schemas: dict[str, Any] = document["$defs"]
    for schema in schemas.values():
        if "description" in schema:
            schema["description"] = _summary(schema["description"])
    # A request's plant is checked only once it is laid over the server's.
    schemas["PlanRequest"]["properties"]["plant"]["anyOf"][0] = {"$ref": _SCHEMAS + "Plant"}
    return schemas


def specification() -> dict[str, Any]:
    keyed: list[dict[str, list[str]]] = [{"apiKey": []}, {}]
    unauthorized = _json(Refusal, "The service has an API key, and this request lacks it.")
    foreign = _json(Refusal, "The service has no API key, and another site's page sent this.")
    retry = {"headers": {"Retry-After": {"description": "Seconds.", "schema": {"type": "integer"}}}}
    body: dict[str, Any] = _json(PlanRequest) | {"required": True}
    body["content"]["application/json"]["examples"] = {
        name: {"summary": summary, "value": value} for name, (summary, value) in _EXAMPLES.items()
    }
    plan = {
        "operationId": "plan",
        "summary": "Plan, by the deadline",
        "security": keyed,
        "requestBody": body,
        "responses": {
            "200": _json(Plan),
            "401": unauthorized,
            "403": foreign,
            "408": _json(Refusal, f"The body did not arrive within {BODY_TIMEOUT_S:g} s."),
            "413": _json(Refusal, f"The body is larger than {MAX_BODY_BYTES / 1e6:g} MB."),
            "422": _json(Refusal, "The request is malformed."),
            "503": _json(Refusal, "The queue is full.") | retry,
        },
    }
    health = {
        "operationId": "health",
        "summary": "Whether the service can plan",
        "responses": {
            "200": _json(Health),
            "403": foreign,
            "503": _json(Refusal, "No worker is running.") | retry,
        },
    }
    text = {"text/plain": {"schema": {"type": "string"}}}
    metrics = {
        "operationId": "metrics",
        "summary": "Metrics for Prometheus",
        "security": keyed,
        "responses": {
            "200": {"description": "The text exposition format.", "content": text},
            "401": unauthorized,
            "403": foreign,
        },
    }
    key = {"type": "http", "scheme": "bearer", "description": "The service's HESSMPC_API_KEY."}
    return {
        "openapi": "3.1.0",
        "info": {"title": "hessmpc", "version": VERSION, "description": _DESCRIPTION},
        "servers": [{"url": "./", "description": "Where this document is served from."}],
        "paths": {
            "/plan": {"post": plan},
            "/health": {"get": health},
            "/metrics": {"get": metrics},
        },
        "components": {"schemas": _schemas(), "securitySchemes": {"apiKey": key}},
    }


if __name__ == "__main__":
    print(json.dumps(specification(), indent=2))

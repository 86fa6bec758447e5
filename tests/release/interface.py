"""All that a program can rely on, as one line for each fact. Only public routes lead to them."""

import dataclasses
import inspect
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import typer
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

import hessmpc
from hessmpc.cli import build_app


def facts(http):
    """The facts of the installed package, and of the service that the client `http` talks to."""
    return sorted({*_python(), *_commands(), *_http(http)})


@contextmanager
def service(log):
    """`hessmpc serve` with its page, started as a user would start it. Yields a client."""
    with log.open("w") as file:
        command = [sys.executable, "-m", "hessmpc", "serve", "--port", "0", "--workers", "1"]
        with subprocess.Popen(command, stderr=file) as process:
            try:
                while '"url":"' not in log.read_text():
                    assert process.poll() is None, log.read_text()
                    time.sleep(0.1)
                url = log.read_text().split('"url":"')[1].split('"')[0]
                with httpx.Client(base_url=url, timeout=90, trust_env=False) as http:
                    yield http
            finally:
                process.terminate()


class _AnySchema(GenerateJsonSchema):
    def handle_invalid_for_json_schema(self, schema, error_info):
        return {}  # A scenario's file may be a pandas object.


def _python():
    for name in hessmpc.__all__:
        thing = getattr(hessmpc, name)
        yield f"name {name}"
        if not inspect.isclass(thing):
            yield from _arguments(name, thing)
        elif issubclass(thing, BaseException):
            builtin = (base for base in thing.__mro__ if base.__module__ == "builtins")
            yield f"name {name} is a {next(builtin).__name__}"
        elif issubclass(thing, BaseModel):
            schema = thing.model_json_schema(schema_generator=_AnySchema)
            yield from _fields(f"field {name}", schema, schema.get("$defs", {}))
            yield from _members(name, thing, set(dir(BaseModel)))
        else:
            yield from _arguments(name, thing)
            yield from _members(name, thing, set(dir(tuple)))


def _members(name, kind, inherited):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*dir(kind), *fields} - inherited:
        if not member.startswith("_"):
            yield f"name {name}.{member}"
            if inspect.isfunction(method := getattr(kind, member, None)):
                yield from _arguments(f"{name}.{member}", method)


def _arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        kind, default = parameter.kind, parameter.default
        if kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"argument {name} #{place} {parameter.name}"
        if kind is not parameter.POSITIONAL_ONLY:
            yield f"argument {name} {parameter.name}="
        if default is not parameter.empty:
            yield f"argument {name} {parameter.name} is optional"
        elif kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"required {name} {parameter.name}"


def _commands():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"command {name}"
        flags = [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
        yield from (f"flag {name} {flag}" for flag in flags if flag.startswith("-"))
        yield from (f"required {name} {p.opts[0]}" for p in command.params if p.required)


def _http(http):
    for path in ("/", "/docs", "/health", "/metrics", "/openapi.json", "/ui/form"):
        yield f"route GET {path} {http.get(path).status_code}"
    for path in ("/plan", "/ui/read", "/ui/run", "/ui/propose", "/ui/size"):
        yield f"route POST {path} exists {http.post(path).status_code not in (404, 405)}"
    yield from (f"json /health {key}" for key in http.get("/health").json())
    yield from (f"json refusal {key}" for key in http.post("/plan", json={}).json())
    for line in http.get("/metrics").text.splitlines():
        if line.startswith("# TYPE hessmpc_") and "_created" not in line:
            yield f"metric {line.removeprefix('# TYPE ')}"


def _fields(path, schema, definitions):
    """Each field under `schema`, with its types, choices and plain default."""
    if "$ref" in schema:
        yield from _fields(path, definitions[schema["$ref"].rpartition("/")[2]], definitions)
    for branch in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _fields(path, branch, definitions)
    if isinstance(schema.get("items"), dict):
        yield from _fields(f"{path}[]", schema["items"], definitions)
    for values in (
        schema.get("additionalProperties"),
        *schema.get("patternProperties", {}).values(),
    ):
        if isinstance(values, dict):  # A table by names of the user's choice, such as `stores`.
            yield from _fields(f"{path}.*", values, definitions)
    if "type" in schema:
        yield f"{path}: {schema['type']}"
    yield from (f"{path} may be {choice}" for choice in schema.get("enum", ()))
    if isinstance(schema.get("default"), int | float | str):
        yield f"{path} = {schema['default']}"
    for key, field in schema.get("properties", {}).items():
        yield from _fields(f"{path}.{key}", field, definitions)
    if path.startswith(("field PlanRequest", "field Scenario", "field Plant")):
        yield from (f"required {path}.{key}" for key in schema.get("required", ()))

"""The planner's one call, answered by a running service."""

import contextlib
import ipaddress
import json
import re
import time
from collections.abc import Mapping
from typing import Any, Self

import httpx
from pydantic import ValidationError

from hessmpc_optimization.answer import Plan
from hessmpc_optimization.request import PlanRequest
from hessmpc_plant.errors import InputError, PlannerUnavailableError
from hessmpc_plant.validation import FieldError, validate
from hessmpc_service import keys

_FIRST_PAUSE_S = 0.05
_CHECK_S = 5.0
_PASSING = {408, 425, 429}
"""Client errors that say nothing against the request."""


class Client:
    """Plans from the service at `url`. The key is HESSMPC_API_KEY unless one is given.

    A connection is awaited for `margin_s`, and an answer for the request's deadline plus
    `margin_s`. A failure is retried up to `retries` times, but only within the first `margin_s`.
    """

    def __init__(
        self, url: str, api_key: str | None = None, *, margin_s: float = 2.0, retries: int = 2
    ) -> None:
        if not (margin_s > 0 and retries >= 0):
            raise InputError("margin_s should be above 0, and retries at least 0")
        self._margin_s, self._retries = margin_s, retries
        self._http = connection(url, api_key)
        self.url = str(self._http.base_url.copy_with(userinfo=b"")).rstrip("/")
        self._plan_url = self._http.base_url.join("plan")

    def plan(self, request: PlanRequest | Mapping[str, Any]) -> Plan:
        """Raises `InputError` if the request is refused, `PlannerUnavailableError` in an outage."""
        if not isinstance(request, PlanRequest):
            request = validate(PlanRequest, request)
        body = request.model_dump_json(exclude_unset=True)
        deadline_s = request.options.deadline_ms / 1000
        timeout = httpx.Timeout(self._margin_s, read=deadline_s + self._margin_s)
        last_start = time.monotonic() + self._margin_s
        for attempt in range(self._retries + 1):
            pause_s = _FIRST_PAUSE_S * 2**attempt
            try:
                response = self._http.post(self._plan_url, content=body, timeout=timeout)
            except httpx.HTTPError as error:
                cause = _failure(error)
            else:
                if response.status_code < 500 and response.status_code not in _PASSING:
                    return self._plan_in(response)
                cause = _answered(response)
                with contextlib.suppress(KeyError, ValueError):
                    pause_s = max(pause_s, float(response.headers["Retry-After"]))
            if attempt == self._retries or time.monotonic() + pause_s > last_start:
                break
            time.sleep(pause_s)
        raise self._unavailable(cause)

    def check(self) -> None:
        """Raise one clear error unless a hessmpc service is there and accepts the key."""
        try:
            health = self._http.get("health", timeout=_CHECK_S)
            if health.is_server_error:
                raise self._unavailable(_answered(health))
            if health.status_code != 401 and _fields(health).get("service") != "hessmpc":
                raise InputError(
                    f"{self.url} is not a hessmpc service: /health {_answered(health)}"
                )
            keyed = self._http.get("metrics", timeout=_CHECK_S)
        except httpx.HTTPError as error:
            raise self._unavailable(_failure(error)) from None
        if keyed.status_code == 401:
            raise self._refused(keyed)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _plan_in(self, response: httpx.Response) -> Plan:
        if not response.is_success:
            raise self._refused(response)
        try:
            return Plan.model_validate_json(response.content)
        except ValidationError:
            raise self._unavailable("its answer is not a plan") from None

    def _refused(self, response: httpx.Response) -> InputError:
        if response.status_code == 401:
            fault = "refused the" if "Authorization" in self._http.headers else "needs an"
            return InputError(f"{self.url} {fault} API key; set {keys.API_KEY_VARIABLE} to its key")
        with contextlib.suppress(KeyError, TypeError):
            if problems := [(p["field"], p["cause"]) for p in _fields(response)["problems"]]:
                return FieldError(problems)
        return InputError(f"{self.url} {_answered(response)}")

    def _unavailable(self, cause: str) -> PlannerUnavailableError:
        return PlannerUnavailableError(f"the service at {self.url} is unavailable: {cause}")


def connection(url: str, api_key: str | None = None) -> httpx.Client:
    """An HTTP client for the service at `url`, with the key in its headers."""
    base = _parsed(url)
    headers = {"Content-Type": "application/json"}
    if key := keys.api_key(api_key):
        headers["Authorization"] = f"Bearer {key}"
    return httpx.Client(
        base_url=base,
        headers=headers,
        verify=base.scheme == "https",  # Plain HTTP need not load the certificates.
        trust_env=base.scheme == "https" or not _is_loopback(base.host),  # No proxy to ourselves.
    )


def _parsed(url: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL, UnicodeError):
        base = httpx.URL(url)
        host = base.raw_host.decode().encode("idna")  # As the socket will, which could fail.
        reachable = re.fullmatch(rb"[\w.:-]+", host) and 0 <= (base.port or 0) < 2**16
        if reachable and base.scheme in ("http", "https"):
            return base
    raise InputError(f"{url[:200]!r} is not a URL such as http://127.0.0.1:8000")


def _is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _fields(response: httpx.Response) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(fields := json.loads(response.content), dict):
            return fields
    return {}


def _answered(response: httpx.Response) -> str:
    detail = _fields(response).get("detail")
    text = detail[:300] if isinstance(detail, str) else response.reason_phrase
    return f"answered {response.status_code} ({text})"


def _failure(error: httpx.HTTPError) -> str:
    if isinstance(error, httpx.TimeoutException):
        return "no answer in time"
    fault = "cannot connect" if isinstance(error, httpx.ConnectError) else "connection lost"
    return f"{fault} ({error})"

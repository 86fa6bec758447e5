"""The planner's one call, answered by a running service."""

import contextlib
import json
import time
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz
from typing import Any, Self

from pydantic import ValidationError

from hessmpc.site.transport import KEY_DISPLACED, Answer, NoAnswerError, Transport, connection
from hessmpc_optimization.messages.answer import Plan
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_plant.errors import InputError, PlannerUnavailableError
from hessmpc_plant.validation import FieldError, validate
from hessmpc_service import keys

__all__ = ["Client", "connection"]

_FIRST_PAUSE_S = 0.05
_CHECK_S = 5.0
_PASSING = {408, 425, 429}
"""Client errors that say nothing against the request."""


class Client:
    """Gets plans from a running service, such as that of `hessmpc serve`.

    Args:
        url: The service's address.
        api_key: The service's key. By default, the environment variable HESSMPC_API_KEY.
        margin_s: A call ends within the request's deadline plus this many seconds, whatever
            the network does.
        retries: How often a failed call is tried again, but only within the first `margin_s`.

    Example:
        >>> request = {
        ...     "start": "2026-06-01T20:00:00Z",
        ...     "state": {"battery_soc": 0.8},
        ...     "upper": {"pv_kw": [0, 0], "load_kw": 95},
        ...     "options": {"deadline_ms": 10_000},
        ... }
        >>> with hessmpc.Client("http://127.0.0.1:8000") as client:
        ...     client.plan(request).status
        'optimal'
    """

    def __init__(
        self, url: str, api_key: str | None = None, *, margin_s: float = 2.0, retries: int = 2
    ) -> None:
        if not (margin_s > 0 and retries >= 0):
            raise InputError("margin_s should be above 0, and retries at least 0")
        self._margin_s, self._retries = margin_s, retries
        self._transport = Transport(url, api_key, connect_s=margin_s)
        self.url = str(self._transport.base_url.copy_with(userinfo=b"")).rstrip("/")

    def plan(self, request: PlanRequest | Mapping[str, Any]) -> Plan:
        """Raises `InputError` if the request is refused, and else `PlannerUnavailableError`."""
        last_start_s = time.monotonic() + self._margin_s
        if not isinstance(request, PlanRequest):
            request = validate(PlanRequest, request)
        body = request.model_dump_json(exclude_unset=True)
        until_s = last_start_s + request.options.deadline_ms / 1000
        for attempt in range(self._retries + 1):
            pause_s = _FIRST_PAUSE_S * 2**attempt
            try:
                answer = self._transport.exchange("plan", body, until_s)
            except NoAnswerError as error:
                cause = str(error)
            else:
                if answer.code < 500 and answer.code not in _PASSING:
                    return self._plan_in(answer)
                cause = _answered(answer)
                pause_s = max(pause_s, _retry_after_s(answer.headers))
            if attempt == self._retries or time.monotonic() + pause_s > last_start_s:
                break
            time.sleep(pause_s)
        raise self._unavailable(cause)

    def check(self) -> None:
        """Raise one clear error, within 5 s, unless the service is there and accepts the key."""
        until_s = time.monotonic() + _CHECK_S
        try:
            health = self._transport.exchange("health", None, until_s)
            if health.code >= 500:
                raise self._unavailable(_answered(health))
            if health.code != 401 and _fields(health).get("service") != "hessmpc":
                raise InputError(
                    f"{self.url} is not a hessmpc service: /health {_answered(health)}"
                )
            keyed = self._transport.exchange("metrics", None, until_s)
        except NoAnswerError as error:
            raise self._unavailable(str(error)) from None
        if keyed.code == 401:
            raise self._refused(keyed)

    def close(self) -> None:
        """Close the connections that are kept open between calls."""
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _plan_in(self, answer: Answer) -> Plan:
        if answer.code >= 300:
            raise self._refused(answer)
        try:
            return Plan.model_validate_json(answer.body)
        except ValidationError:
            raise self._unavailable("its answer is not a plan") from None

    def _refused(self, answer: Answer) -> InputError:
        if answer.code == 401 and self._transport.base_url.userinfo:
            return InputError(f"{self.url} refused the user and password; {KEY_DISPLACED}")
        if answer.code == 401:
            fault = "refused the" if self._transport.key else "needs an"
            return InputError(f"{self.url} {fault} API key; set {keys.API_KEY_VARIABLE} to its key")
        with contextlib.suppress(KeyError, TypeError):
            if problems := [(p["field"], p["cause"]) for p in _fields(answer)["problems"]]:
                return FieldError(problems)
        return InputError(f"{self.url} {_answered(answer)}")

    def _unavailable(self, cause: str) -> PlannerUnavailableError:
        return PlannerUnavailableError(f"the service at {self.url} is unavailable: {cause}")


def _retry_after_s(headers: Mapping[str, str]) -> float:
    """Retry-After is seconds or a date. A date is on the server's clock, which may not be ours."""
    text = headers.get("Retry-After", "0")
    with contextlib.suppress(ValueError):
        return float(text)
    with contextlib.suppress(ValueError, OverflowError):
        if then := parsedate_tz(text):
            now = parsedate_tz(headers.get("Date", ""))
            return mktime_tz(then) - (mktime_tz(now) if now else time.time())
    return 0.0


def _fields(answer: Answer) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(fields := json.loads(answer.body), dict):
            return fields
    return {}


def _answered(answer: Answer) -> str:
    detail = _fields(answer).get("detail")
    text = detail[:300] if isinstance(detail, str) else answer.reason
    return f"answered {answer.code} ({text})"

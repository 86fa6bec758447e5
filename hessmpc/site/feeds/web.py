"""HTTP requests with a deadline and a size limit, whose errors hold no secret."""

import asyncio
import json
import logging
import os
import re
import threading
from contextlib import suppress
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

import httpx

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError

MAX_ANSWER_BYTES = 5_000_000
_SHORTEST_SECRET = 12
"""A part of a URL that is this long may be a key."""
_REASON = re.compile(r'"(?:reason|text|detail|message)"\s*:\s*"((?:[^"\\]|\\.)+)"|<text>([^<]+)<')
_asking = threading.local()

# These libraries log each URL and each header of an answer, in which a token may stand.
for _name in ("httpx", "httpcore.http11"):
    logging.getLogger(_name).addFilter(lambda _: not getattr(_asking, "now", False))


class RefusedError(InputError):
    """An answer with an error status. It may say for how long to stay away."""

    def __init__(self, text: str, wait_s: float = 0.0) -> None:
        super().__init__(text)
        self.wait_s = wait_s


class Asked(NamedTuple):
    """What a provider is asked for: a series, and the provider's own keys of SITE.toml."""

    key: str
    plant: Plant
    zone: str | None
    currency: str | None
    product: str | None
    home: int | None


class Web:
    """The server at `address`, as it is asked at the Unix time `now_s`."""

    def __init__(self, address: str, token_env: str | None, timeout_s: float, now_s: float) -> None:
        self._address, self._token_env, self._timeout_s = address, token_env, timeout_s
        self.now_s = now_s
        self.token = os.environ.get(token_env, "").strip() if token_env else ""

    def needed_token(self) -> str:
        if not re.fullmatch(r"[!-~]+", self.token):
            # The name is not repeated unless it is ours, as a user may have put the token there.
            ours = re.fullmatch(r"HESSMPC_\w+", self._token_env or "")
            name = self._token_env if ours else "the variable that token_env names"
            raise InputError(f"set {name} to your token, in the environment")
        return self.token

    def ask(self, path: str = "", *, bearer: bool = False, **request: Any) -> bytes:
        """The answer's body. `request` has `params`, or `json` for a POST."""
        headers = {"User-Agent": "hessmpc", "Accept-Encoding": "identity"}
        if bearer:
            headers["Authorization"] = f"Bearer {self.needed_token()}"
        url = self._address.rstrip("/") + path if path else self._address
        _asking.now = True
        try:
            # One deadline for all of it, since a server that trickles never trips a read time-out.
            answer = asyncio.wait_for(self._answer(url, headers, request), self._timeout_s)
            return asyncio.run(answer)
        except TimeoutError:
            raise InputError(f"no whole answer came within {self._timeout_s:g} s") from None
        except httpx.HTTPError as error:
            cause = str(error) or type(error).__name__
            raise InputError(f"the request failed: {self.without_secrets(cause)}") from None
        finally:
            _asking.now = False

    def json(self, path: str = "", **request: Any) -> Any:
        """None for an empty answer."""
        body = self.ask(path, **request)
        try:
            return json.loads(body) if body else None
        except ValueError:
            raise InputError("the answer is not whole JSON") from None

    def reason(self, body: bytes) -> str:
        """The explanation in an error reply, in any provider's JSON or XML."""
        found = _REASON.search(body[:20_000].decode(errors="replace"))
        return self.without_secrets(found[1] or found[2])[:200] if found else ""

    def without_secrets(self, text: str) -> str:
        """One printable line. A server or a reader may quote a secret, whole or cut short."""
        parts = urlsplit(self._address)
        pieces = re.split(r"[/&=]", f"{parts.path}/{parts.query}")
        secrets = [self.token, parts.password or parts.username or ""]
        secrets += [piece for piece in pieces if len(piece) >= _SHORTEST_SECRET]
        secrets = [form for secret in secrets if secret for form in (secret, unquote(secret))]
        for secret in secrets:
            text = text.replace(secret, "***")
        hidden = " ".join(secrets).lower()
        text = re.sub(r"[\w-]{6,}", lambda w: "***" if w[0].lower() in hidden else w[0], text)
        return "".join(letter if letter.isprintable() else " " for letter in text)

    async def _answer(self, url: str, headers: dict[str, str], request: dict[str, Any]) -> bytes:
        local = urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1")  # Never by a proxy.
        method, body = "POST" if "json" in request else "GET", bytearray()
        async with (
            httpx.AsyncClient(timeout=None, follow_redirects=True, trust_env=not local) as client,
            client.stream(method, url, headers=headers, **request) as answer,
        ):
            async for chunk in answer.aiter_bytes():
                body += chunk
                if len(body) > MAX_ANSWER_BYTES:
                    raise InputError(f"the answer is over {MAX_ANSWER_BYTES / 1e6:g} MB")
        if not answer.is_success:
            status = (
                f"HTTP {answer.status_code} {httpx.codes.get_reason_phrase(answer.status_code)}"
            )
            text = ": ".join(filter(None, (status.strip(), self.reason(bytes(body)))))
            raise RefusedError(text, self._wait_s(answer.headers.get("Retry-After", ""), body))
        return bytes(body)

    def _wait_s(self, retry_after: str, body: bytearray) -> float:
        """From the header, in seconds or as a date, or from the body as Forecast.Solar gives it."""
        if retry_after.isdecimal():
            return float(retry_after)
        with suppress(ValueError):
            return parsedate_to_datetime(retry_after).timestamp() - self.now_s
        with suppress(ValueError, LookupError, TypeError):
            retry_at = json.loads(body)["message"]["ratelimit"]["retry-at"]
            return datetime.fromisoformat(retry_at).timestamp() - self.now_s
        return 0.0

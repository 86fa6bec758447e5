"""HTTP to the service: its address, key and proxy, and one deadline around a whole exchange.

A user and password in the URL, for a proxy that wants them, need the same header as the key. They
are sent in its place, with a warning. HTTP_PROXY, HTTPS_PROXY, ALL_PROXY and NO_PROXY are obeyed,
with HTTP or SOCKS5 proxies, but a loopback address is reached directly.
"""

import contextlib
import ipaddress
import re
import threading
import time
import urllib.request
import warnings
from concurrent.futures import Future
from typing import NamedTuple

import httpx

from hessmpc_plant.errors import InputError
from hessmpc_service import keys

MAX_ANSWER_BYTES = 64_000_000
"""Many times the largest plan."""
KEY_DISPLACED = (
    "the user and password in the URL are sent in place of the API key, as both need the header "
    "Authorization; take them out of the URL to send the key"
)


class Answer(NamedTuple):
    code: int
    reason: str
    headers: httpx.Headers
    body: bytes


class NoAnswerError(Exception):
    """Its text is the cause, for a person."""


class Transport:
    """Exchanges with the service at `url` that end on time. Threads may share it.

    httpx times each read apart, and the lookup of a name not at all. So an exchange runs in a
    thread, on a connection that it has to itself, and a late one is dropped with its connection.
    """

    def __init__(self, url: str, api_key: str | None, connect_s: float) -> None:
        self._url, self._connect_s = url, connect_s
        self.key = keys.api_key(api_key) or ""
        self._idle = [connection(url, self.key)]
        self.base_url = self._idle[0].base_url

    def exchange(self, path: str, body: str | None, until_s: float) -> Answer:
        """POST `body`, or with none GET. `until_s` is on the clock of `time.monotonic`."""
        try:
            http = self._idle.pop()
        except IndexError:
            http = connection(self._url, self.key)
        answer: Future[Answer] = Future()
        arguments = http, path, body, until_s, answer
        threading.Thread(target=self._exchange, args=arguments, daemon=True).start()
        try:
            found = answer.result(until_s - time.monotonic())
        except BaseException as error:
            http.close()  # The service sees its client leave, and stops the solve.
            if isinstance(error, Exception):
                raise NoAnswerError(_cause(error)) from None
            raise
        self._idle.append(http)
        return found

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _exchange(
        self, http: httpx.Client, path: str, body: str | None, until_s: float, to: Future[Answer]
    ) -> None:
        left_s = max(until_s - time.monotonic(), 1e-3)
        try:
            with http.stream(
                "GET" if body is None else "POST",
                path,
                content=body,
                timeout=httpx.Timeout(left_s, connect=min(left_s, self._connect_s)),
            ) as response:
                content = bytearray()
                for chunk in response.iter_bytes():
                    if time.monotonic() > until_s:
                        raise TimeoutError
                    content += chunk
                    if len(content) > MAX_ANSWER_BYTES:
                        raise NoAnswerError("its answer is far too large to be a plan")
            code, reason = response.status_code, response.reason_phrase
            to.set_result(Answer(code, reason, response.headers, bytes(content)))
        except Exception as error:  # A SOCKS proxy's faults, for one, are not httpx's errors.
            to.set_exception(error)


def connection(url: str, api_key: str | None = None) -> httpx.Client:
    """An HTTP client for the service at `url`, with the key in its headers."""
    base = _parsed(url)
    headers = {"Content-Type": "application/json"}
    if key := keys.api_key(api_key):
        headers["Authorization"] = f"Bearer {key}"
    if key and base.userinfo:
        warnings.warn(KEY_DISPLACED, stacklevel=1)
    variable, proxy = _proxy_for(base)
    try:
        # Plain HTTP need not load the certificates.
        transport = httpx.HTTPTransport(verify=base.scheme == "https", proxy=proxy)
    except (ValueError, httpx.InvalidURL):
        raise InputError(
            f"the proxy in {variable} should be an http://, https:// or socks5:// URL; "
            f"correct it, or add {base.host} to NO_PROXY"
        ) from None
    except OSError as error:
        raise InputError(f"cannot load the certificates; check SSL_CERT_FILE: {error}") from None
    return httpx.Client(base_url=base, headers=headers, transport=transport)


def _proxy_for(base: httpx.URL) -> tuple[str, str | None]:
    """The variable that applies, and its proxy. httpx would fail on one that does not apply."""
    if _is_loopback(base.host):
        return "", None
    proxies = urllib.request.getproxies()
    kind = base.scheme if base.scheme in proxies else "all"
    if kind not in proxies or urllib.request.proxy_bypass(base.netloc.decode()):
        return "", None
    proxy = proxies[kind]
    return f"{kind.upper()}_PROXY", proxy if "://" in proxy else f"http://{proxy}"


def _cause(error: Exception) -> str:
    if isinstance(error, NoAnswerError):
        return str(error)
    if isinstance(error, httpx.TimeoutException | TimeoutError):
        return "no answer in time"
    unreached = isinstance(error, httpx.ConnectError | httpx.ProxyError)
    return f"{'cannot connect' if unreached else 'connection lost'} ({error})"


def _parsed(url: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL, UnicodeError):
        base = httpx.URL(url)
        host = base.raw_host.decode().encode("idna")  # As the socket will, which could fail.
        reachable = re.fullmatch(rb"[\w.:-]+", host) and 0 <= (base.port or 0) < 2**16
        if reachable and base.scheme in ("http", "https"):
            return base
    shown = re.sub(r"^(\w+://)?.*@", r"\1", url)  # With no password.
    raise InputError(f"{shown[:200]!r} is not a URL such as http://127.0.0.1:8000")


def _is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"

"""Which web pages may call a service that has no key.

A browser names the calling page in the header Origin, and a program sends none. Host proves
nothing: the owner of a name can point it at this machine, which is called DNS rebinding.

So with no key, the answer is 403 unless Origin is the service's own loopback address and port, or
an allowed origin, which also gets the CORS headers. The web page's calls are answered only under
`localhost`, an IP address or the name of an allowed origin. `/metrics` is answered under any name,
because Prometheus needs that.
"""

import ipaddress
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from hessmpc_plant.errors import InputError
from hessmpc_service.keys import API_KEY_VARIABLE

_DEFAULT_PORTS = {"http": 80, "https": 443}
_REMEDY = f"start the service with --allow-origin {{}}, or with a key in {API_KEY_VARIABLE}"


class Origin(NamedTuple):
    scheme: str
    host: str
    port: int

    @classmethod
    def of(cls, url: str) -> "Origin | None":
        """None for what is no address of a web site, such as the "null" of a local file."""
        with suppress(ValueError, KeyError):
            parts = urlsplit(url)
            default_port, host = _DEFAULT_PORTS[parts.scheme], (parts.hostname or "").encode("idna")
            if re.fullmatch(rb"[\w.:-]{1,253}", host) and parts.username is None:
                return cls(parts.scheme, host.decode(), parts.port or default_port)
        return None

    def __str__(self) -> str:
        """As a browser writes it."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        port = "" if self.port == _DEFAULT_PORTS[self.scheme] else f":{self.port}"
        return f"{self.scheme}://{host}{port}"


class Origins:
    """The service's own loopback address, and the origins in `allowed`."""

    def __init__(self, allowed: Iterable[str] = (), remedy: str = _REMEDY) -> None:
        self._remedy = remedy
        self.allowed = [_checked(url) for url in allowed]

    def origin_fault(self, origin: str, host: str, server: tuple[str, int | None]) -> str | None:
        """Why a request with these headers is refused. `server` is the address that it reached."""
        page = Origin.of(origin)
        if page is None:
            return "a page with no web address may not call this service; " + self._remedy.format(
                "URL for a page that is served from URL"
            )
        address, port = server
        # Another program can have the same port on another loopback address.
        reached = page.host in ("localhost", address) or page == Origin.of(f"http://{host}")
        is_own = reached and _is_loopback(page.host) and (page.scheme, page.port) == ("http", port)
        if is_own or page in self.allowed:
            return None
        return f"a page from {page} may not call this service; {self._remedy.format(page)}"

    def host_fault(self, host: str) -> str | None:
        """Why the page's calls are refused under this name. A GET from it has no Origin."""
        site = Origin.of(f"http://{host}")
        names = ["localhost", *(origin.host for origin in self.allowed)]
        if site and (site.host in names or _address(site.host)):
            return None
        remedy = self._remedy.format("and the page's address, such as https://plant.example")
        return f"the page may not be used under the name {host[:100]!r}; {remedy}"


def _checked(url: str) -> Origin:
    if origin := Origin.of(url):
        return origin
    raise InputError(f"--allow-origin takes an address such as https://plant.example, not {url!r}")


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with suppress(ValueError):
        return ipaddress.ip_address(host)
    return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"

"""A feed's keys in SITE.toml."""

import re
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from hessmpc.data.readers.options import ReadOptions
from hessmpc.site.devices.broker import Topic
from hessmpc.site.feeds.markets import ENTSOE_ZONES
from hessmpc.site.feeds.providers import PROVIDERS
from hessmpc.site.feeds.web import Asked
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.units import DAY_S
from hessmpc_plant.validation import suggestion

_SOURCES = ("file", "topic", "url", "provider")
_FETCH_KEYS = ("every_s", "max_age_s", "timeout_s")


def is_url(text: str) -> bool:
    return text.lower().startswith(("http://", "https://"))


def _web_address(url: str) -> str:
    """The error never repeats it, as it may hold a token."""
    try:
        parts = urlsplit(url)
        valid = is_url(url) and parts.hostname and parts.port != 0 and url.isprintable()
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("should be an address that begins with http:// or https://")
    return url


def _provider_name(name: str) -> str:
    """ENTSO-E, Nord Pool and forecast.solar are understood too."""
    names = {known.replace("-", ""): known for known in PROVIDERS}
    if (found := names.get(re.sub(r"[\W_]", "", name.lower()))) is None:
        raise ValueError(f"is unknown; {suggestion(name, list(PROVIDERS))}")
    return found


WebAddress = Annotated[str, AfterValidator(_web_address)]
Code = Annotated[str, Field(pattern=r"^[A-Za-z0-9-]{1,60}$")]


class FeedSettings(ReadOptions):
    """Where a series comes from, with the options of `hessmpc read`."""

    file: str | None = None
    """A file, which is read again when it changes."""
    topic: Topic | None = None
    """An MQTT topic, with messages of up to 1 MB."""
    url: WebAddress | None = None
    """An HTTP or HTTPS address, with answers of up to 5 MB."""
    provider: Annotated[str, AfterValidator(_provider_name)] | None = None
    """One of the providers below."""
    every_s: float | None = Field(default=None, ge=1, le=DAY_S)
    """The time between two fetches. By default it is 3,600 s for a provider, 900 s for a URL of
    prices or a forecast, and 60 s for any other URL.
    """
    max_age_s: float | None = Field(default=None, ge=1)
    """When the last good answer is stale. The default is three times `every_s`, and 60 s at least.
    """
    timeout_s: float = Field(default=20.0, gt=0, le=300)
    """How long one request may take in all."""
    token_env: str | None = Field(default=None, min_length=1)
    """The environment variable that holds a token. A URL gets it as a bearer token."""
    base_url: WebAddress | None = None
    """Replaces a provider's scheme and host, as for a mirror."""
    zone: Code | None = None
    """The bidding zone or region, as the provider names it."""
    currency: Code | None = None
    """For Nord Pool. The default is EUR."""
    product: Code | None = None
    """For Octopus. The default is `AGILE-24-10-01`, or `AGILE-OUTGOING-19-05-13` for export."""
    home: int | None = Field(default=None, ge=1)
    """For Tibber: which home, from 1, if the account has several."""

    @model_validator(mode="before")
    @classmethod
    def _read_in(cls, keys: Any) -> Any:
        if isinstance(keys, str):
            return {"url" if is_url(keys) else "file": keys}
        if isinstance(keys, dict) and "token" in keys:
            raise ValueError("put the token in an environment variable, and its name in token_env")
        if isinstance(keys, dict) and is_url(str(keys.get("file"))):
            raise ValueError("give a web address as url, and not as file")
        return keys

    @model_validator(mode="after")
    def _keys_fit_the_source(self) -> Self:
        sources = [key for key in _SOURCES if getattr(self, key) is not None]
        if len(sources) != 1:
            raise ValueError("give either file or topic or url or provider")
        fitting, what = {*sources, *ReadOptions.model_fields}, f"a {sources[0]}"
        if self.url:
            fitting |= {*_FETCH_KEYS, "token_env"}
        if self.provider:
            provider = PROVIDERS[self.provider]
            fitting = {"provider", "scale", "base_url", *_FETCH_KEYS, *provider.keys}
            fitting |= {"token_env"} if provider.token_env else set()
            what = provider.title
            self._check_provider(self.provider)
        if unused := self.model_fields_set - fitting:
            raise ValueError(f"{min(unused)} does not go with {what}")
        return self

    def _check_provider(self, name: str) -> None:
        provider, zone = PROVIDERS[name], self.zone or ""
        if "zone" in provider.keys and not zone:
            raise ValueError(f"give a zone for {provider.title}")
        if name == "entsoe" and zone not in ENTSOE_ZONES and len(zone) != 16:
            raise ValueError(f"zone should be an EIC code or one of {', '.join(ENTSOE_ZONES)}")
        if name == "octopus" and not re.fullmatch("[A-HJ-NP]", zone):
            raise ValueError("zone should be the letter of your region, from A to P")
        if (self.every_s or DAY_S) < self.least_s:
            raise ValueError(f"every_s should be at least {self.least_s:g} for {provider.title}")

    @property
    def least_s(self) -> float:
        """The shortest time between two fetches. A server of the user's own sets none."""
        return PROVIDERS[self.provider].least_s if self.provider and not self.base_url else 0.0

    def check_use(self, key: str, plant: Plant) -> None:
        """Raises `ValueError` if its provider cannot give the series `key` for this plant."""
        if self.provider is None:
            return
        provider = PROVIDERS[self.provider]
        if key not in provider.gives:
            raise ValueError(f"{key}: {provider.title} gives only {', '.join(provider.gives)}")
        if key == "forecast_pv" and not plant.site.given:
            raise ValueError(f"give plant.site.latitude and longitude for {provider.title}")


class Order(NamedTuple):
    """The series `key` of a plant, and where it comes from."""

    key: str
    settings: FeedSettings
    plant: Plant

    @property
    def asked(self) -> Asked:
        own = self.settings
        return Asked(self.key, self.plant, own.zone, own.currency, own.product, own.home)

"""The API key, which the service and its clients read from one variable."""

import os

from hessmpc_plant.errors import InputError

API_KEY_VARIABLE = "HESSMPC_API_KEY"


def api_key(given: str | None = None) -> str | None:
    """`given`, or else the key in the environment. An empty key is no key."""
    key = (os.environ.get(API_KEY_VARIABLE, "") if given is None else given).strip()
    if not (key.isascii() and key.isprintable()):
        raise InputError(
            f"the API key ({API_KEY_VARIABLE}) should be printable ASCII, to fit in a header"
        )
    return key or None

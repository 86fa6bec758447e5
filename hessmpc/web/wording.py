"""Messages name options of the command line; on the page they name its fields instead."""

import re

from hessmpc.web.form import FIELDS, FILE_SETTINGS, PERIOD
from hessmpc.web.order import Order
from hessmpc_plant.errors import InputError
from hessmpc_plant.validation import FieldError

_FLAG = re.compile(r"(?<!\S)--(?:(data|pv|irradiance|load)-)?([a-z]+(?:-[a-z]+)*)")


def problems_of(error: InputError, order: Order) -> list[tuple[str, str]]:
    """Each cause with the field that it concerns: that of its first remedy, or else its file."""
    if isinstance(error, FieldError):
        prefix = "plant." if error.origin == "plant" else ""
        return [
            (prefix + field, reworded(cause, order).replace(", not null", ""))
            for field, cause in error.problems
        ]
    message, fields = str(error), []
    for role, upload in order.files.items():
        if message.startswith((f"{role}/", f"{role}\\", f"{upload.name}:")):
            message = re.sub(rf"^{role}[/\\]", "", message)
            fields.append(f"files.{role}")
    remedies = [_field(flag, order)[0] for flag in _FLAG.finditer(message)]
    return [(next(filter(None, remedies + fields), ""), reworded(message, order))]


def reworded(message: str, order: Order) -> str:
    return _FLAG.sub(lambda flag: _field(flag, order)[1], message)


def _field(flag: re.Match[str], order: Order) -> tuple[str, str]:
    """The page's field for an option, if it has one, and what to call it."""
    role, key = (flag[1] or "").replace("irradiance", "pv"), flag[2].replace("-", "_")
    if role and role not in order.files:
        return "", "“My PV and load files”"
    if role and key in FILE_SETTINGS:
        return f"files.{role}.{key}", f"“{FILE_SETTINGS[key]['label']}”"
    if not role and key in PERIOD:
        return key, f"“{PERIOD[key]['label']}”"
    if key in ("latitude", "longitude", "timezone"):
        return f"plant.site.{key}", f"“{FIELDS[key][0]}”"
    return "", flag[0]

"""Messages name flags of the command line and keys of a scenario; the page names its fields."""

import re
from dataclasses import fields, is_dataclass, replace
from typing import Any

from hessmpc.report.page import Figure, Report
from hessmpc.web.fields import LABELS
from hessmpc.web.job_request import JobRequest
from hessmpc_plant.errors import InputError
from hessmpc_plant.validation import FieldError

_QUOTED = r"""(?<!\w)'(?:[^'\\\n]|\\.)*'(?!\w)|(?<!\w)"(?:[^"\\\n]|\\.)*"(?!\w)"""
"""A file's own text, as the readers quote it."""
_FLAG = r"(?<![\w-])--[a-z]+(?:-[a-z]+)*"
_KEY = r"(?<![\w.])(?<!column )[a-z]+(?:[._][a-z]+)+\b"
_ROLE = re.compile(r"(data|pv|irradiance|load|import_price|export_price|spot_price)(?:_(.+))?")
_NO_VALUE = re.compile(r" (and|or|that)\b|[^ ]|$")
"""What follows a flag that is named without its value."""
# Advice that has no word-for-word counterpart, and what the page says instead.
_PHRASES = {
    r"give --[a-z-]*dni-column '' --[a-z-]*dhi-column ''": "set --irradiance-parts",
    r"(?:pv\.rated_kw in )?--plant\b": "--plant-pv-rated-kw",
    r"give --load, a file or a number in kW": "choose a --load, or give --load-kw",
    r"give --pv(?: or --irradiance(?!,)|$)": "choose a --pv",
    r"(--[a-z-]*column) a global one": r"\1 to a global one",
    r", as COLUMN=A,B,": ",",
    r"with `hessmpc \w+`": "on the command line",
    r"^warning: plant_defaults: ": "warning: ",
    r'Name those keys(?:, or set preset = "plain")?\.': "Check those under “More about the plant”.",
    r" with the objective `cost`": "",
    r"`(\w+)`": r"\1",
}
_ALIASES = {
    "latitude": "plant.site.latitude",
    "longitude": "plant.site.longitude",
    "plant_pv_rated_kw": "plant.pv.rated_kw",
    **{key: f"plant.battery.{key}" for key in ("min_soc", "max_soc")},
    **{key: f"plant.supercap.{key}" for key in ("max_charge_kw", "max_discharge_kw")},
}


def problems_of(error: InputError, order: JobRequest) -> list[tuple[str, str]]:
    """Each cause with the field that it concerns: that of its first remedy, or else its file."""
    if isinstance(error, FieldError):
        prefix = "plant." if error.origin == "plant" else ""
        return [
            (prefix + field, reworded(cause, order).replace(", not null", ""))
            for field, cause in error.problems
        ]
    message, files = str(error), []
    for role, upload in order.files.items():
        if message.startswith((f"{role}/", f"{role}\\", f"{upload.name}:")):
            message = re.sub(rf"^{role}[/\\]", "", message)
            files.append(f"files.{role}")
    cause, remedies = _reworded(message, order)
    return [(next(iter(remedies + files), ""), cause)]


def reworded(message: str, order: JobRequest) -> str:
    return _reworded(message, order)[0]


def reworded_report(report: Report, order: JobRequest) -> Report:
    """With every text reworded, wherever in the report it stands."""

    def walk(part: Any) -> Any:
        if type(part) is str:
            return reworded(part, order)
        if type(part) in (list, tuple):
            return type(part)(map(walk, part))
        if isinstance(part, dict):
            return {key: walk(value) for key, value in part.items()}
        if is_dataclass(part) and not isinstance(part, Figure | type):
            return replace(part, **{f.name: walk(getattr(part, f.name)) for f in fields(part)})
        return part

    done: Report = walk(report)
    return done


def _reworded(message: str, order: JobRequest) -> tuple[str, list[str]]:
    """The message, and the fields that its flags stand for. Names of files stay as they are."""
    names = (re.escape(upload.name) for upload in order.files.values() if "." in upload.name)
    kept = "|".join([*names, _QUOTED])
    for phrase, instead in _PHRASES.items():
        message = re.sub(
            f"{phrase}|(?P<kept>{kept})",
            lambda found, instead=instead: found["kept"] or found.expand(instead),  # type: ignore[misc]
            message,
        )
    remedies = []

    def instead_of(found: re.Match[str]) -> str:
        if found["key"]:
            # Programs that were written without a starter know the keys, and keep them.
            return _named(_field_of_key(found["key"])) or found[0] if order.starter else found[0]
        if not found["flag"]:
            return found[0]
        key = found["flag"][2:].replace("-", "_")
        field = _field_of_flag(key, order)
        remedies.extend([field] * bool(field))
        name = _named(field) or f"the {key.replace('_', ' ')}"
        if not found["give"]:
            return name
        return f"set {name}" + " to" * (not _NO_VALUE.match(found.string, found.end()))

    pattern = f"{kept}|(?P<give>give (?:the )?)?(?P<flag>{_FLAG})|(?P<key>{_KEY})"
    return re.sub(pattern, instead_of, message), remedies


def _named(field: str) -> str:
    return f"“{LABELS[field]}”" if field else ""


def _field_of_key(key: str) -> str:
    known = (_ALIASES.get(key), key, f"search.{key}", f"prices.{key}")
    return next((field for field in known if field in LABELS), "")


def _field_of_flag(key: str, order: JobRequest) -> str:
    """The page's field for a flag; empty if it has none."""
    key = key.replace("meter_load", "load")  # The page has one load.
    if key in LABELS or not (parts := _ROLE.fullmatch(key)):
        # Where a message leaves out whose unit or scale it means, it speaks of the load or the PV.
        owner = {"unit": "load", "scale": "pv"}.get(key)
        return _field_of_flag(f"{owner}_{key}", order) if owner else _field_of_key(key)
    role, setting = parts[1].replace("irradiance", "pv"), parts[2]
    if setting is None:
        return f"prices.{role}" if f"prices.{role}" in LABELS else f"files.{role}"
    holder = next((column.of for r, column in order.columns.items() if r == role), role)
    if holder not in order.files and "data" in order.files:
        holder = "data"
    own = holder != role and (setting == "column" or (setting == "unit" and "price" in role))
    field = f"columns.{role}.{setting}" if own else f"files.{holder}.{setting}"
    return field if field in LABELS else ""

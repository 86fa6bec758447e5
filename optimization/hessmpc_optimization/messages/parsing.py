"""From bytes to text and to JSON values. A request's body and a user's file follow these rules."""

import codecs
import json
import re
from collections import Counter
from typing import Any

from hessmpc_plant.errors import InputError, naming

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HINTS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", "use straight quotes"),
    ("\u00a0", "the line holds a non-breaking space"),
    (r'"[^"]*\\[^"]*"', "write a path with forward slashes"),
    (r"[=:]\s*-?\d+,\d", "write numbers with a decimal point and no thousands mark"),
    (r"\b(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*(?!true|false)[^\W\d][^\"']*$", "put text in quotes"),
)


def decode(raw: bytes) -> str:
    """Text by its byte-order mark; else UTF-16, UTF-8 or Windows-1252, the first that fits.

    Every kind of line end becomes a newline. No other code page is guessed: a table has too few
    letters to tell them apart, and a detector turns units such as € and m² into other scripts.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    high_first = head[::2].count(0) - head[1::2].count(0)
    if encoding is None and abs(high_first) > len(head) / 4:
        encoding = "utf-16-be" if high_first > 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = raw.decode(encoding or "utf-8", errors="replace")
        broken = text.count("\ufffd")
        intact = len(text) - len(text.encode("ascii", errors="ignore")) - broken
        if encoding is None and broken >= intact:
            text = raw.decode("cp1252", errors="replace")
    # DOS ends a file with Ctrl-Z, and a logger that loses power pads it with zeros.
    text = text.replace("\x00", "").replace("\ufeff", "").rstrip("\x1a")
    if len(re.findall(r"[\x01-\x08\x0e-\x1f]", text[:2000])) > 5:
        raise InputError("is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def parse_json(raw: bytes, origin: str) -> Any:
    with naming(origin):
        return json_value(decode(raw))


def json_value(text: str) -> Any:
    """Parse JSON. NaN and Infinity pass, so that validation can name their field."""
    if not text.strip():
        raise InputError("is empty")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise malformed("JSON", error, text) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the key {key[:40]!a} is given twice")
    return table


def malformed(language: str, error: Exception, text: str) -> InputError:
    if isinstance(error, RecursionError):
        return InputError("is nested too deeply")
    message = f"is not valid {language}: {str(error)[:200]}"
    if place := re.search(r"line (\d+)", message):
        line = text.split("\n")[int(place[1]) - 1][:200]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), None)
        message += f"; {hint}" if hint else ""
    return InputError(message)

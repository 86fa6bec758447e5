"""Files as bytes and as text, in whatever encoding they were saved."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from plant.errors import InputError

MB = 1_000_000

_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949)]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | Path, limit_bytes: int) -> bytes:
    """A file's content. One that is too large is refused unread."""
    try:
        with Path(path).open("rb") as file:
            check_size(Path(path).stat().st_size, limit_bytes)
            raw = file.read(limit_bytes + 1)  # a pipe has no size
    except FileNotFoundError:
        raise InputError("no such file") from None
    except IsADirectoryError:
        raise InputError("is a folder, not a file") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    check_size(len(raw), limit_bytes)
    return raw


def check_size(size_bytes: int, limit_bytes: int, state: str = "") -> None:
    if size_bytes > limit_bytes:
        raise InputError(f"is too large: the limit is {limit_bytes // MB} MB{state}")


def decode(raw: bytes) -> str:
    """Text by its byte-order mark; else UTF-16, UTF-8 or Windows-1252, the first that fits.

    Every kind of line end becomes a newline.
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


def spellings(text: str) -> list[str]:
    """`text`, and what `decode` makes of it in a file saved in another Windows code page."""
    found = [text]
    for code_page in _CODE_PAGES:
        with suppress(UnicodeEncodeError):
            found.append(text.encode(code_page).decode("cp1252", errors="replace"))
    return list(dict.fromkeys(found))

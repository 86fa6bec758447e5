"""Files as bytes and as text, in whatever encoding they were saved."""

from contextlib import suppress
from pathlib import Path

from hessmpc_plant.errors import InputError

MB = 1_000_000
MAX_FILE_BYTES = 200 * MB

_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949)]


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


def spellings(text: str) -> list[str]:
    """`text`, and what `decode` makes of it in a file saved in another Windows code page."""
    found = [text]
    for code_page in _CODE_PAGES:
        with suppress(UnicodeEncodeError):
            found.append(text.encode(code_page).decode("cp1252", errors="replace"))
    return list(dict.fromkeys(found))

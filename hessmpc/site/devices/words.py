"""Numbers and text in 16-bit registers, high word first."""

import math
import struct
from collections.abc import Sequence
from typing import Literal

Type = Literal["int16", "uint16", "int32", "uint32", "float32"]

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
NOT_IMPLEMENTED: dict[Type, list[int]] = {
    "int16": [0x8000],
    "uint16": [0xFFFF],
    "int32": [0x8000, 0],
    "uint32": [0xFFFF, 0xFFFF],
    "float32": [0x7FC0, 0],
}
MAX_SCALE_FACTOR = 10


def size(kind: Type) -> int:
    return len(NOT_IMPLEMENTED[kind])


def decode(words: Sequence[int], kind: Type) -> float | None:
    """None for the value that means 'not implemented', and for too few words."""
    if len(words) != size(kind) or list(words) == NOT_IMPLEMENTED[kind]:
        return None
    value: float = struct.unpack(_FORMATS[kind], _bytes(words))[0]
    return value if math.isfinite(value) else None


def encode(value: float, kind: Type) -> list[int]:
    """Raises `OverflowError` for a value that does not fit, so that none ever wraps around."""
    try:
        raw = struct.pack(_FORMATS[kind], value if kind == "float32" else round(value))
    except struct.error:
        raise OverflowError(f"{value:g} does not fit in {kind}") from None
    return list(struct.unpack(f">{len(raw) // 2}H", raw))


def factor(word: Sequence[int]) -> float | None:
    """10 to the power of a SunSpec scale factor."""
    exponent = decode(word, "int16")
    return None if exponent is None or abs(exponent) > MAX_SCALE_FACTOR else 10.0**exponent


def text(words: Sequence[int]) -> str:
    """Up to the first NUL, with nothing that could steer a terminal or end a line."""
    decoded = _bytes(words).split(b"\0")[0].decode(errors="replace").strip()
    return "".join(c if c.isprintable() else "?" for c in decoded)


def text_words(value: str, count: int) -> list[int]:
    return list(struct.unpack(f">{count}H", value.encode().ljust(2 * count, b"\0")))


def _bytes(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)

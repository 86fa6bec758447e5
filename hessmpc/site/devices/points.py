"""The SunSpec points that we use, under their names in the SunSpec information models."""

from typing import NamedTuple

from hessmpc.site.devices.words import Type


class Point(NamedTuple):
    """Offsets count from the model's ID."""

    offset: int
    type: Type = "uint16"
    scale_offset: int | None = None


class Repeats(NamedTuple):
    """The repeating part of a model: one block for each DC input."""

    first: int
    size: int
    power: Point
    """Its offset counts from the block's start, and that of its scale factor from the ID."""


MARKER = [0x5375, 0x6E53]
BASES = (40000, 0, 50000)
END = 0xFFFF
COMMON = 1
TEXTS = {"Mn": (2, 16), "Md": (18, 16), "Vr": (42, 8), "SN": (50, 16)}
"""Of the common model: offset and length."""

INVERTERS = (101, 102, 103, 111, 112, 113, 701)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)
REPEATS = {
    160: Repeats(10, 20, Point(11, "uint16", 4)),
    714: Repeats(20, 25, Point(12, "int16", 17)),
}

POINTS: dict[int, dict[str, Point]] = {
    **{m: {"W": Point(14, "int16", 15), "St": Point(38)} for m in (101, 102, 103)},
    **{m: {"W": Point(22, "float32"), "St": Point(48)} for m in (111, 112, 113)},
    **{m: {"W": Point(18, "int16", 22)} for m in (201, 202, 203, 204)},
    **{m: {"W": Point(28, "float32")} for m in (211, 212, 213, 214)},
    120: {"WRtg": Point(3, "uint16", 4)},
    121: {"WMax": Point(2, "uint16", 22)},
    122: {"WAval": Point(31, "uint16", 32)},
    123: {
        "WMaxLimPct": Point(5, "uint16", 23),
        "WMaxLimPct_WinTms": Point(6),
        "WMaxLimPct_RvrtTms": Point(7),
        "WMaxLimPct_RmpTms": Point(8),
        "WMaxLim_Ena": Point(9),
    },
    124: {
        "WChaMax": Point(2, "uint16", 18),
        "StorCtl_Mod": Point(5),
        "ChaState": Point(8, "uint16", 22),
        "OutWRte": Point(12, "int16", 25),
        "InWRte": Point(13, "int16", 25),
        "InOutWRte_RvrtTms": Point(15),
        "ChaGriSet": Point(17),
    },
    160: {"N": Point(8)},
    701: {"W": Point(10, "int16", 116), "InvSt": Point(4)},
    702: {"WMaxRtg": Point(2, "uint16", 45), "WMax": Point(26, "uint16", 45)},
    704: {
        "WMaxLimPctEna": Point(14),
        "WMaxLimPct": Point(15, "uint16", 54),
        "WMaxLimPctRvrt": Point(16, "uint16", 54),
        "WMaxLimPctEnaRvrt": Point(17),
        "WMaxLimPctRvrtTms": Point(18, "uint32"),
        "WSetEna": Point(22),
        "WSetMod": Point(23),
        "WSet": Point(24, "int32", 55),
        "WSetRvrt": Point(26, "int32", 55),
        "WSetEnaRvrt": Point(30),
        "WSetRvrtTms": Point(31, "uint32"),
    },
    713: {"WHRtg": Point(2, "uint16", 7), "SoC": Point(4, "uint16", 8)},
    714: {"NPrt": Point(4)},
    802: {"SoC": Point(11, "uint16", 56), "W": Point(47, "int16", 63)},
}

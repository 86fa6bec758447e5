"""The SunSpec map of an emulated device, with its controls and their revert timers."""

import re
from collections.abc import Sequence
from typing import Literal

from hessmpc.site.devices import words
from hessmpc.site.devices.points import END, MARKER, POINTS, REPEATS, TEXTS, Point
from hessmpc.site.emulator.server import BAD_ADDRESS, BAD_VALUE, ModbusError

UNSET = {
    1: "64zus",
    103: "4us6u3su7s2zsusu8s14u",
    120: "2usu6su6susususu2s",
    123: "8us4u3s5u3s",
    124: "10u2s4u8s",
    160: "4s5u8z3u2z2us4u8z3u2z2us4u8z3u2z2us3u",
    203: "36s16zs16zs32zs2u",
    701: "8u5s20u11s18u5s18u5s21u10s32z",
    702: "43u7s",
    704: "22uszsz2s8uszsz2s9u6s8u",
    713: "5u2s",
    802: "42us2usus2u12s",
}
"""Each model's registers while no point is implemented, as runs of the words in `_MARKS`."""
_MARKS = {"u": 0xFFFF, "s": 0x8000, "z": 0}
CONTROLS = {
    (123, "WMaxLim_Ena"): ("WMaxLimPct_RvrtTms", range(5, 10)),
    (124, "StorCtl_Mod"): ("InOutWRte_RvrtTms", (5, *range(12, 18))),
    (704, "WMaxLimPctEna"): ("WMaxLimPctRvrtTms", range(14, 20)),
    (704, "WSetEna"): ("WSetRvrtTms", range(22, 33)),
}
"""By its switch: a control's timer, and the offsets that may be written, which restart it."""
_ON_EXPIRY = {
    "WMaxLimPctEna": {"WMaxLimPctEna": "WMaxLimPctEnaRvrt", "WMaxLimPct": "WMaxLimPctRvrt"},
    "WSetEna": {"WSetEna": "WSetEnaRvrt", "WSet": "WSetRvrt"},
}
DC_LABELS = ("MPPT 1", "StCha 2", "StDisCha 3")

Quirk = Literal[
    "sma", "timer_restarts_on_reads", "timer_never_ends", "ignores_release", "needs_toggle",
    "charges_in_steps", "charge_positive",
]  # fmt: skip
"""How real devices misbehave.

- `sma`: Model 123 has no timer, its value reads as 0, and its switch is kept in flash memory.
- `timer_restarts_on_reads`: As on a Fronius.
- `timer_never_ends`, `charge_positive`: As on a FranklinWH, in the models 704 and 701.
- `ignores_release`: A write that would switch a control off is accepted, and has no effect.
- `needs_toggle`: A new limit applies only when its switch goes on, as on some Fronius.
- `charges_in_steps`: Charging is ignored unless it is a multiple of 10 W, as on some Fronius.
"""


class Image:
    """Only the points that the PMU uses are implemented."""

    def __init__(self, name: str, model_ids: Sequence[int], base: int = 40000) -> None:
        self.base, self.registers = base, list(MARKER)
        self.starts: dict[int, int] = {}
        self.now_s, self.flash_writes = 0.0, 0
        self.quirks: set[Quirk] = set()
        self.latched_pct = 100.0
        """The limit of model 123 when its switch last went on."""
        self._expiry_s: dict[tuple[int, str], float] = {}
        for model in (1, *model_ids):
            self.starts[model] = len(self.registers)
            runs = re.findall(r"(\d*)(\D)", UNSET[model])
            body = [_MARKS[mark] for count, mark in runs for _ in range(int(count or 1))]
            self.registers += [model, len(body), *body]
            for point in POINTS.get(model, {}).values():
                self.put_words(model, point.offset, [0] * words.size(point.type))
                if point.scale_offset:
                    self.put_words(model, point.scale_offset, words.encode(-2, "int16"))
        self.registers += [END, 0]
        for key, text in {"Mn": "hessmpc", "Md": f"Emulated {name}", "Vr": "1", "SN": name}.items():
            self.put_words(1, TEXTS[key][0], words.text_words(text, TEXTS[key][1]))
        if 160 in self.starts:
            self.set(160, "N", len(DC_LABELS))
            for number, label in enumerate(DC_LABELS):
                at = REPEATS[160].first + number * REPEATS[160].size
                self.put_words(160, at, [number + 1, *words.text_words(label, 8)])

    def misbehave(self, *quirks: Quirk, maker: str | None = None) -> None:
        self.quirks.update(quirks)
        if "sma" in quirks:
            maker = "SMA"
            self.put_words(123, POINTS[123]["WMaxLimPct_WinTms"].offset, [0xFFFF] * 3 + [1])
        if maker:
            self.put_words(1, TEXTS["Mn"][0], words.text_words(maker, TEXTS["Mn"][1]))

    def get(self, model: int, name: str) -> float:
        point = POINTS[model][name]
        at = self.starts[model] + point.offset
        raw = words.decode(self.registers[at : at + words.size(point.type)], point.type)
        return (raw or 0.0) * self._factor(model, point)

    def set(self, model: int, name: str, value: float) -> None:
        self._put(model, POINTS[model][name], value)

    def measure(self, model: int, name: str, value: float) -> None:
        """Set a point under the finest scale factor that holds it, as some real devices do."""
        self._rescale(model, POINTS[model][name], value)
        self.set(model, name, value)

    def measure_dc(self, *powers_w: float) -> None:
        """One power for each of `DC_LABELS`."""
        first, size, point = REPEATS[160]
        self._rescale(160, point, max(powers_w))
        for number, power_w in enumerate(powers_w):
            self._put(160, point._replace(offset=first + number * size + point.offset), power_w)

    def put_words(self, model: int, offset: int, values: list[int]) -> None:
        at = self.starts[model] + offset
        self.registers[at : at + len(values)] = values

    def advance_to(self, now_s: float) -> None:
        """Controls whose timers have run out revert."""
        self.now_s = now_s
        if "timer_never_ends" in self.quirks:
            return
        for model, switch in [key for key, at_s in self._expiry_s.items() if at_s <= now_s]:
            del self._expiry_s[model, switch]
            self.set(model, switch, 0)
            for name, source in _ON_EXPIRY.get(switch, {}).items():
                self.set(model, name, self.get(model, source))

    def read(self, address: int, count: int) -> list[int]:
        at = address - self.base
        if at < 0 or at + count > len(self.registers):
            raise ModbusError(BAD_ADDRESS)
        if "timer_restarts_on_reads" in self.quirks:
            for model, switch in list(self._expiry_s):
                self._restart(model, switch)
        shown = self.registers[at : at + count]
        if "sma" in self.quirks:
            hidden = self.starts[123] + POINTS[123]["WMaxLimPct"].offset - at
            shown = [0 if n == hidden else word for n, word in enumerate(shown)]
        return shown

    def write(self, address: int, values: list[int]) -> None:
        at = address - self.base
        for (model, switch), (_, offsets) in CONTROLS.items():
            start = self.starts.get(model)
            if start and all(at + n - start in offsets for n in range(len(values))):
                before, was_on = self.registers[at : at + len(values)], self.get(model, switch)
                self.registers[at : at + len(values)] = values
                if model == 124 and self.get(124, "OutWRte") < -self.get(124, "InWRte"):
                    self.registers[at : at + len(values)] = before
                    raise ModbusError(BAD_VALUE)  # An empty window, as Fronius refuses it.
                if "sma" in self.quirks and at + len(values) > start + POINTS[model][switch].offset:
                    self.flash_writes += model == 123
                if "ignores_release" in self.quirks and was_on and not self.get(model, switch):
                    self.set(model, switch, was_on)
                if model == 123 and not was_on:
                    self.latched_pct = self.get(123, "WMaxLimPct")
                self._restart(model, switch)
                return
        raise ModbusError(BAD_ADDRESS)

    def _restart(self, model: int, switch: str) -> None:
        self._expiry_s.pop((model, switch), None)
        if revert_s := self.get(model, CONTROLS[model, switch][0]):  # 0 means never.
            self._expiry_s[model, switch] = self.now_s + revert_s

    def _factor(self, model: int, point: Point) -> float:
        if point.scale_offset is None:
            return 1.0
        return words.factor([self.registers[self.starts[model] + point.scale_offset]]) or 1.0

    def _put(self, model: int, point: Point, value: float) -> None:
        self.put_words(
            model, point.offset, words.encode(value / self._factor(model, point), point.type)
        )

    def _rescale(self, model: int, point: Point, value: float) -> None:
        exponent = next(n for n in range(-1, 11) if abs(value) < 32_000 * 10.0**n)
        self.put_words(model, point.scale_offset or 0, words.encode(exponent, "int16"))

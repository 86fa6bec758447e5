"""A DC link and its converters, as the user describes them. What is not named is assumed."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hessmpc_plant.validation import Fraction, Record

StoreName = Literal["battery", "supercap"]
STORES: tuple[StoreName, ...] = ("battery", "supercap")
LEAST_MF, MOST_MF = 1e-3, 1e7

Volts = Annotated[float, Field(ge=1, le=1e5)]
Bandwidth = Annotated[float, Field(ge=1, le=1e6)]
Margin = Annotated[float, Field(ge=5, le=89)]
Gain = Annotated[float, Field(ge=1e-9, le=1e9)]


class PiSettings(Record):
    """A PI controller: its gains, or else what to tune them for."""

    kp: Gain | None = None
    """Proportional gain. With ki, it takes the place of tuning."""
    ki: Gain | None = None
    """Integral gain, per second."""

    @model_validator(mode="after")
    def _gains_come_together(self) -> Self:
        if (self.kp is None) != (self.ki is None):
            raise ValueError("give kp and ki together")
        return self


class Converter(PiSettings):
    """A store's half bridge and its current loop, whose gains are in duty per ampere."""

    voltage_v: Volts | None = None
    """Of the store when it is full. Default: 80 % of the link's."""
    inductance_mh: float | None = Field(default=None, ge=1e-4, le=1e4)
    """Default: for 20 % of ripple at 10 kHz and the largest current."""
    bandwidth_rad_s: Bandwidth | None = None
    """Crossover of the current loop. Default: 5000, or less if the delay needs it."""
    margin_deg: Margin = 60.0
    """Phase margin to tune for."""


class Link(PiSettings):
    """The link and its voltage loop, whose gains are in amperes per volt.

    Those amperes are the grid current's amplitude if the inverter holds the link, and the stores'
    current into the link if they do.
    """

    voltage_v: Volts
    """The link's nominal voltage."""
    capacitance_mf: float = Field(ge=LEAST_MF, le=MOST_MF)
    """All capacitance on the link."""
    band_pct: float = Field(default=5.0, ge=0.01, lt=50)
    """How far the voltage may move either way."""
    settle_pct: float = Field(default=1.0, ge=0.001, lt=50)
    """The voltage has settled once it stays this near."""
    holder: Literal["inverter", "stores"] = "inverter"
    """Which converter holds the voltage: inverter or stores."""
    bandwidth_rad_s: Bandwidth = 250.0
    """Crossover of the voltage loop."""
    margin_deg: Margin = 65.0
    """Phase margin to tune for."""
    delay_us: float = Field(default=50.0, ge=0, le=1e5)
    """From a measurement to the switches, in every loop."""
    feedforward: bool = False
    """Whether the converter that holds the link is also sent its setpoint."""
    ramp_ms: float = Field(default=0.0, ge=0, le=10_000)
    """The time over which the powers of a step change."""
    skew_ms: float = Field(default=0.0, ge=0, le=10_000)
    """How much later some setpoints arrive than others."""
    phases: Literal[1, 3] = 3
    """Of the inverter: 1 or 3."""
    grid_v: Volts = 230.0
    """RMS, from phase to neutral."""
    grid_hz: float = Field(default=50.0, ge=10, le=1000)
    """The grid's frequency."""
    inverter_lag_us: float = Field(default=100.0, ge=0, le=1e6)
    """Time constant with which the inverter's power follows its reference."""
    notch: bool = False
    """Whether twice the grid's frequency is filtered from the measured voltage."""
    decoupling: bool = True
    """Whether each duty is corrected for the measured link voltage."""
    split_s: float | None = Field(default=None, ge=1e-4, le=5)
    """Time constant of the low-pass that passes power from supercapacitor to battery."""
    rate_limit_kw_per_s: float | None = Field(default=None, gt=0, le=1e12)
    """How fast that low-pass may move."""
    battery_share: Fraction = 1.0
    """The battery's part of the low-pass if the stores hold the link; the grid has the rest."""
    scale_references: bool = True
    """Whether the voltage loop's current is multiplied by link over store voltage."""
    battery: Converter = Converter()
    supercap: Converter = Converter()

    @model_validator(mode="after")
    def _stores_lie_below_the_link(self) -> Self:
        for name in STORES:
            if (self.converter(name).voltage_v or 0) >= self.voltage_v:
                raise ValueError(f"the {name}'s voltage must be below the link's: it is boosted")
        return self

    def converter(self, name: StoreName) -> Converter:
        return self.battery if name == "battery" else self.supercap

    @property
    def capacitance_f(self) -> float:
        return self.capacitance_mf / 1000

    @property
    def inverter_w_per_a(self) -> float:
        """Mean power for each ampere of the grid current's amplitude (Argyrou eq. 82)."""
        return float(self.phases * self.grid_v / 2**0.5)

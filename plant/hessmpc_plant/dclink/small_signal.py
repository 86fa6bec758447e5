"""How the converters answer small changes. After Argyrou (2021) and Kumar (2022)."""

import math

from hessmpc_plant.dclink.transfer import Transfer

NOTCH_WIDTH = 0.5
"""Between the half-power points, as a share of the notch's frequency."""


def boost_current(
    link_v: float, store_v: float, inductance_h: float, capacitance_f: float, load_ohm: float
) -> Transfer:
    """From duty to inductor current while a store discharges (Argyrou eq. 50; Kumar eq. 15)."""
    return Transfer(
        (link_v * capacitance_f, 2 * link_v / load_ohm),
        (inductance_h * capacitance_f, inductance_h / load_ohm, (store_v / link_v) ** 2),
    )


def buck_current(
    link_v: float, inductance_h: float, capacitance_f: float, load_ohm: float
) -> Transfer:
    """The same while it charges, with the store seen as a resistor (Argyrou eq. 70)."""
    return Transfer(
        (link_v * capacitance_f, link_v / load_ohm),
        (inductance_h * capacitance_f, inductance_h / load_ohm, 1.0),
    )


def decoupled_current(link_v: float, inductance_h: float) -> Transfer:
    """The same either way, if the duty is corrected for the link's voltage."""
    return Transfer((link_v,), (inductance_h, 0.0))


def into_link(link_v: float, store_v: float, inductance_h: float, power_w: float) -> Transfer:
    """From a store's inductor current to its current into the link (Kumar eq. 21).

    To discharge more, the bridge must first withhold current from the link. That is a zero in the
    right half plane, which falls with the square of the store's voltage.
    """
    return Transfer((-inductance_h * power_w / (store_v * link_v), store_v / link_v))


def link_voltage(capacitance_f: float, load_siemens: float = 0.0) -> Transfer:
    """From current into the link to its voltage (Argyrou eq. 89; Kumar eq. 21).

    A resistor counts twice, because the sources that feed it hold their power.
    """
    return Transfer((1.0,), (capacitance_f, 2 * load_siemens))


def ripple_notch(grid_hz: float) -> Transfer:
    rad_s = 4 * math.pi * grid_hz
    return Transfer((1.0, 0.0, rad_s**2), (1.0, NOTCH_WIDTH * rad_s, rad_s**2))

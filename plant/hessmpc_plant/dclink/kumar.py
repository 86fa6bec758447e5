"""The 800 W microgrid of Kumar and Palanisamy (2022). Its published figures are not reproduced.

The preset prints the paper's figures beside ours, with what it assumes. To reach the published 60°,
the battery's loop needs Ki 94, not 11, and the supercapacitor's needs Kp 0.35 and Ki 1,223, not
0.56 and 120. The published deviation of 3.1 % would need about 12 mF. Without scaled references we
get 10.2 % and 189 ms. If the battery takes the transient itself (`--split-s 0.0001 --battery-share
1`), the dip is 4.6 %, so the supercapacitor does not steady the link.

The load current's published THD is 13.38 %. In ngspice the listed rectifier has too little
inductance to distort: 0.2 % at 230 V, and 1.2 % at 35 V.
"""

from hessmpc_plant.dclink import small_signal
from hessmpc_plant.dclink.cases import Case, Powers, StoreState
from hessmpc_plant.dclink.preset import Beside, Preset, loop_text
from hessmpc_plant.dclink.response import Response
from hessmpc_plant.dclink.transfer import Gains, Transfer, margins

LINK_V, LOAD_OHM, CONVERTER_F, INDUCTANCE_H = 80.0, 25.0, 220e-6, 5e-3
BATTERY_V, SUPERCAP_V = 48.0, 16.2
SUPERCAP_DESIGN_V = 32.0
"""What the published duty of 0.6 means."""
VOLTAGE_GAINS = Gains(0.23, 15.0)
BATTERY_GAINS, SUPERCAP_GAINS = Gains(0.1, 11.0), Gains(0.56, 120.0)
PV_W, BATTERY_SHARE = 100.0, 0.7

DESIGN = {
    "voltage_v": LINK_V,
    "capacitance_mf": 1.66,
    **VOLTAGE_GAINS._asdict(),
    "holder": "stores",
    "delay_us": 0.0,
    "inverter_lag_us": 0.0,
    "decoupling": False,
    "split_s": 0.2,
    "battery_share": BATTERY_SHARE,
    "battery": {
        "voltage_v": BATTERY_V,
        "inductance_mh": 1000 * INDUCTANCE_H,
        **BATTERY_GAINS._asdict(),
    },
    "supercap": {
        "voltage_v": SUPERCAP_V,
        "inductance_mh": 1000 * INDUCTANCE_H,
        **SUPERCAP_GAINS._asdict(),
    },
}
REMARKS = (
    "The published figures are not reproduced. The paper's gains, in its own equations, do not "
    "give its crossovers and margins.",
    "Its duty of 0.6 means a supercapacitor at 32 V, but the pack has 16.2 V. At that voltage, and "
    "on the 220 µF of its equations, the voltage loop is unstable.",
    "For the step it gives no filter, recovery band or scaling of the references. We assume 0.2 s, "
    "1 %, and link over store voltage; also 1.66 mF in all, 100 W of PV and a battery share "
    "of 0.7.",
    "An 80 V link cannot feed 230 V without a transformer, and none is listed. The switching "
    "frequency and the hysteresis band are missing too. So the inverter is an ideal source of "
    "steady power here, and no distortion can be computed.",
)


def preset() -> Preset:
    """The DC load steps from 50 to 25 Ω (section 5.2)."""
    before_w, after_w = LINK_V**2 / (2 * LOAD_OHM), LINK_V**2 / LOAD_OHM
    battery_w = BATTERY_SHARE * (before_w - PV_W)
    before = Powers(
        PV_W, resistor_w=before_w, battery_w=battery_w, grid_w=before_w - PV_W - battery_w
    )
    after = before._replace(resistor_w=after_w, supercap_w=after_w - before_w)
    case = Case(
        "50 to 25 Ω", (before, after), {"battery": StoreState(1.0), "supercap": StoreState(1.0)}
    )
    return Preset("Kumar 2022: an 800 W microgrid", DESIGN, case, _figures, REMARKS)


def current_plant(store_v: float) -> Transfer:
    """Eq. 15 and 18."""
    return small_signal.boost_current(LINK_V, store_v, INDUCTANCE_H, CONVERTER_F, LOAD_OHM)


def voltage_plant(supercap_v: float) -> Transfer:
    """Eq. 21 to 24."""
    return (
        (SUPERCAP_GAINS.transfer * current_plant(supercap_v)).closed()
        * small_signal.into_link(LINK_V, supercap_v, INDUCTANCE_H, LINK_V**2 / LOAD_OHM)
        * small_signal.link_voltage(CONVERTER_F, 1 / LOAD_OHM)
    )


def _figures(response: Response) -> list[Beside]:
    loops = [
        ("Battery loop", "1,970 rad/s, 60°", BATTERY_GAINS, current_plant(BATTERY_V)),
        (
            "Supercapacitor loop",
            "6,430 rad/s, 60°",
            SUPERCAP_GAINS,
            current_plant(SUPERCAP_DESIGN_V),
        ),
        ("Voltage loop", "200 rad/s, 60°", VOLTAGE_GAINS, voltage_plant(SUPERCAP_DESIGN_V)),
        ("Voltage loop at 16.2 V", "not given", VOLTAGE_GAINS, voltage_plant(SUPERCAP_V)),
    ]
    settle_s = response.settle_s
    return [
        *(
            Beside(name, published, loop_text(margins(gains.transfer * plant)))
            for name, published, gains, plant in loops
        ),
        Beside("Deviation (%)", "3.1", f"{response.deviation_pct:.1f}"),
        Beside("Recovery (ms)", "230", "never" if settle_s is None else f"{1000 * settle_s:.0f}"),
        Beside("THD of the grid's current (%)", "2.14", "cannot be computed"),
    ]

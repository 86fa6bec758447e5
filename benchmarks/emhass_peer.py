"""Time the upper layer against EMHASS's naive MPC on the same battery problems.

EMHASS is no dependency of hessmpc. Give the two an environment of their own:

    python3 -m venv ~/emhass && ~/emhass/bin/pip install emhass .
    ~/emhass/bin/python benchmarks/emhass_peer.py DATA.csv 2018-09-06 2018-09-20 2018-09-24
"""

import asyncio
import logging
import sys
import time
from importlib.metadata import version
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

import hessmpc

STEPS, SOC, FINAL_SOC, BUY, SELL = 48, 0.7, 0.5, 0.25, 0.05
# EMHASS has one efficiency each way and none for PV or the inverter; it limits power in W.
PLANT = {
    "pv": {"converter_efficiency": 1.0},
    "battery": {"converter_efficiency": 1.0, "charge_efficiency": 0.7225},
    "grid": {"inverter_efficiency": 1.0},
}
PEER = {
    "set_use_battery": True,
    "set_nodischarge_to_grid": False,
    "number_of_deferrable_loads": 0,
    "maximum_power_from_grid": 1.2e6,
    "maximum_power_to_grid": 1.2e6,
    "battery_discharge_power_max": 250e3,
    "battery_charge_power_max": 250e3,
    "battery_discharge_efficiency": 1.0,
    "battery_charge_efficiency": 0.7225,
    "battery_nominal_energy_capacity": 1464e3,
    "battery_minimum_state_of_charge": 0.5,
    "battery_maximum_state_of_charge": 0.9,
}


async def peer_optimizer():
    """One object for all plans, so that EMHASS keeps its compiled problem as its server does."""
    logger, data = logging.getLogger("emhass"), Path(emhass.__file__).parent / "data"
    paths = {
        "data_path": data,
        "root_path": data.parent,
        "associations_path": data / "associations.csv",
    }
    config = await utils.build_config(paths, logger, data / "config_defaults.json") | PEER
    params = await utils.build_params(paths, {"time_zone": "UTC"}, config, logger)
    confs = utils.get_yaml_parse(params, logger)
    return Optimization(
        *confs, "unit_load_cost", "unit_prod_price", "profit", paths, logger, num_timesteps=STEPS
    )


def timed_ms(call, *arguments, **keywords):
    began_s = time.perf_counter()
    result = call(*arguments, **keywords)
    return 1e3 * (time.perf_counter() - began_s), result


def main(data_file, *days):
    site = pd.read_csv(data_file, index_col="time", parse_dates=True).resample("30min").mean()
    starts = [site.index.get_loc(time) for day in days for time in site.loc[day].index[::2]]
    frames = [site.iloc[start : start + STEPS].tz_convert("UTC") for start in starts]
    planner, peer = hessmpc.Planner(hessmpc.Plant().updated(PLANT)), asyncio.run(peer_optimizer())

    def ours(frame):
        lists = {name: frame[name].tolist() for name in ("pv_kw", "load_kw")}
        request = {
            "start": frame.index[0].isoformat(),
            "state": {"battery_soc": SOC},
            "upper": lists | {"import_price": BUY, "export_price": SELL},
            "options": {"objective": "cost"},
        }
        took_ms, plan = timed_ms(planner.plan, request)
        return took_ms, plan.upper.objective

    def theirs(frame):
        prices = frame.assign(unit_load_cost=BUY, unit_prod_price=SELL)
        inputs = prices, 1e3 * frame["pv_kw"], 1e3 * frame["load_kw"], STEPS
        took_ms, plan = timed_ms(
            peer.perform_naive_mpc_optim, *inputs, soc_init=SOC, soc_final=FINAL_SOC
        )
        return took_ms, -plan["cost_profit"].sum()

    our, their = (np.array([solve(frame) for frame in frames])[1:] for solve in (ours, theirs))
    our_ms, their_ms = np.median(our[:, 0]), np.median(their[:, 0])
    print(f"{Path(data_file).name}, {', '.join(days)}; perfect forecast; {len(our)} plans")
    print(f"hessmpc {our_ms:.2f} ms, EMHASS {version('emhass')} {their_ms:.1f} ms at the median")
    print(f"ratio {their_ms / our_ms:.1f}")
    print(f"costs differ by {100 * np.median(np.abs(their[:, 1] / our[:, 1] - 1)):.3f} % (median)")


if __name__ == "__main__":
    main(*sys.argv[1:])

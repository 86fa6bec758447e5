import numpy as np
import pandas as pd
import pytest

LOSSLESS = {"charge_efficiency": 1.0, "converter_efficiency": 1.0}


@pytest.fixture(scope="session")
def one_cloud(tmp_path_factory):
    """A lossless plant with no battery. Against 500 kW of load, PV falls from 500 to 200 kW."""
    times = pd.date_range("2026-06-01", periods=8640, freq="10s", tz="UTC", name="time")
    file = tmp_path_factory.mktemp("site") / "one_cloud.csv"
    pd.DataFrame({"pv_kw": np.repeat([500.0, 200.0], 4320), "load_kw": 500.0}, times).to_csv(file)
    plant = {
        "pv": {"converter_efficiency": 1.0},
        "battery": {"capacity_kwh": 0.0},
        "supercap": LOSSLESS | {"min_soc": 0.0},
        "grid": {"inverter_efficiency": 1.0},
    }
    return {"data": file, "plant": plant}

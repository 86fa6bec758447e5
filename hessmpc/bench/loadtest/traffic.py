"""What the simulated PMUs send."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from hessmpc_optimization.controllers.predictive import LOWER_STEP_S, SLOT_S
from hessmpc_optimization.messages.options import Options
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.kpis import BLOCK_S
from hessmpc_plant.units import DAY_S, HOUR_S, Array
from hessmpc_service.limits import MAX_BODY_BYTES

_MIDNIGHT_S = int(datetime(2026, 6, 1, tzinfo=UTC).timestamp())


def bad_bodies() -> dict[str, bytes]:
    """Bodies that a service must refuse quickly."""
    return {
        "oversized": b" " * (2 * MAX_BODY_BYTES),
        "nested": b"[" * MAX_BODY_BYTES,
        "long list": b'{"lower":{"pv_kw":[' + b"0," * (MAX_BODY_BYTES // 2 - 20) + b"0]}}",
    }


def generated(horizon_min: int, options: Options, changing: bool = False) -> Iterator[bytes]:
    """Requests for both layers of the paper's plant, from 08:00 to 16:00 under broken cloud.

    With `changing`, each has horizons and a plant of its own.
    """
    random = np.random.default_rng(0)
    while True:
        start_s = _MIDNIGHT_S + 8 * HOUR_S + BLOCK_S * int(random.integers(96))
        slot_s = start_s - start_s % SLOT_S
        slots, steps, plant = DAY_S // SLOT_S, horizon_min * 60 // LOWER_STEP_S, Plant()
        if changing:
            slots = int(random.integers(1, slots + 1))
            steps = int(random.integers(1, steps + 1))
            plant = plant.updated({"battery": {"capacity_kwh": random.uniform(500, 2000)}})
        upper_s = slot_s + SLOT_S * np.arange(max(slots, steps * LOWER_STEP_S // SLOT_S + 2.0))
        lower_s = start_s + LOWER_STEP_S * np.arange(float(steps))
        # Passing clouds: a random walk, folded into 0.3 to 1 of the clear sky.
        clear = 0.65 + 0.35 * np.sin(random.uniform(0, 7) + random.normal(0, 0.2, steps).cumsum())
        request: dict[str, Any] = {
            "start": datetime.fromtimestamp(start_s, UTC),
            "state": {
                "battery_soc": random.uniform(0.5, 0.9),
                "supercap_soc": random.uniform(0.25, 1),
            },
            "upper": {
                "start": datetime.fromtimestamp(slot_s, UTC),
                "pv_kw": (0.65 * _clear_sky_kw(upper_s)).round(1),
                "load_kw": _load_kw(upper_s).round(1),
            },
            "lower": {
                "pv_kw": (clear * _clear_sky_kw(lower_s)).round(1),
                "load_kw": (_load_kw(lower_s) + random.normal(0, 5, steps)).round(1),
            },
            "plant": plant.model_dump(),
            "options": options.model_dump(exclude_unset=True),
        }
        if options.objective == "cost":
            price = np.where(upper_s % DAY_S >= 17 * HOUR_S, 0.3, 0.1)
            request["upper"]["import_price"] = price
        yield orjson.dumps(request, option=orjson.OPT_SERIALIZE_NUMPY)


def from_files(paths: Sequence[Path]) -> list[bytes]:
    """Each file as it stands, and each folder's .json files."""
    files = [
        f for path in paths for f in (sorted(path.glob("*.json")) if path.is_dir() else [path])
    ]
    if not files:
        raise InputError(f"no .json file in {', '.join(map(str, paths))}")
    try:
        return [file.read_bytes() for file in files]
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None


def _clear_sky_kw(times_s: Array) -> Array:
    return np.asarray(-1000 * np.cos(2 * np.pi * times_s / DAY_S)).clip(min=0)


def _load_kw(times_s: Array) -> Array:
    return 300 + 0.3 * _clear_sky_kw(times_s)

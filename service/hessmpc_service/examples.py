"""Requests that work as they stand, for the interactive docs."""

from typing import Any

_START = "2026-06-01T12:04:00+02:00"

HIERARCHY: dict[str, Any] = {
    "start": _START,
    "state": {"battery_soc": 0.7, "supercap_soc": 0.6},
    "upper": {
        "start": "2026-06-01T12:00:00+02:00",
        "step_s": 1800,
        "pv_kw": [810.0, 790.0, 620.0, 380.0],
        "load_kw": [510.0, 505.0, 520.0, 560.0],
    },
    "lower": {
        "step_s": 10,
        "pv_kw": [812.0, 805.0, 640.0, 590.0, 760.0, 815.0],
        "load_kw": 510.0,
    },
    "options": {"objective": "self_sufficiency", "solver": "auto", "deadline_ms": 1000},
}

RETROFIT: dict[str, Any] = {
    "start": _START,
    "state": {"supercap_soc": 0.6},
    "lower": HIERARCHY["lower"] | {"battery_kw": -100.0},
    "plant": {"grid": {"max_export_kw": 0}},
}

TARIFF: dict[str, Any] = {
    "start": "2026-06-01T15:00:00+02:00",
    "state": {"battery_soc": 0.5},
    "upper": {
        "step_s": 3600,
        "pv_kw": [420.0, 180.0, 0.0, 0.0],
        "load_kw": 400.0,
        "import_price": [0.1, 0.1, 0.4, 0.4],
        "export_price": 0.05,
    },
    "options": {"objective": "cost"},
}

"""Notice when a plant has inherited the sizes of the paper's 1 MW plant without fitting them."""

from hessmpc_plant.devices.parameters import Plant

DIFFERENT = 4.0
"""A size is very different from the paper's if it is this many times larger or smaller."""

_PAPER = Plant()
_STORE_SIZES = ("capacity_kwh", "max_charge_kw", "max_discharge_kw")


def inherited_defaults(plant: Plant, has_pv: bool = True) -> str | None:
    """The text of the warning `plant_defaults`, or None if there is no reason for it.

    The plant's size is its PV rating or, where that is not named, its battery's capacity.

    >>> inherited_defaults(Plant()) is None
    True
    """
    if not plant.model_fields_set:
        return None
    if plant.buses:
        return _inherited_by_buses(plant)
    rated = "rated_kw" in plant.pv.model_fields_set
    share = plant.pv.rated_kw / _PAPER.pv.rated_kw
    if not rated and plant.battery.present:
        share = plant.battery.capacity_kwh / _PAPER.battery.capacity_kwh
    if 1 / DIFFERENT < share < DIFFERENT:
        return None
    keys = [] if rated or not has_pv else [f"pv.rated_kw = {plant.pv.rated_kw:g}"]
    if plant.preset == "paper":
        stores = {"battery": plant.battery, "supercap": plant.supercap}
        stores |= {f"stores.{name}": store for name, store in plant.stores.items()}
        tables = [(name, store, _STORE_SIZES) for name, store in stores.items() if store.present]
        keys += [
            f"{name}.{key} = {getattr(table, key):g}"
            for name, table, sizes in (
                *tables,
                ("grid", plant.grid, ("max_import_kw", "max_export_kw")),
            )
            for key in sizes
            if key not in table.model_fields_set
        ]
    if not keys:
        return None
    advice = ', or set preset = "plain"' if plant.preset == "paper" else ""
    return (
        f"This plant is far from the paper's 1 MW plant in size, but inherits {', '.join(keys)} "
        f"from it. Name those keys{advice}."
    )


def _inherited_by_buses(plant: Plant) -> str | None:
    """A network is never the paper's plant, whatever its size."""
    tables = {"battery": plant.battery, "supercap": plant.supercap}
    tables |= {f"buses.{name}.supercap": bus.supercap for name, bus in plant.buses.items()}
    keys = [
        f"{name}.capacity_kwh = {store.capacity_kwh:g}"
        for name, store in tables.items()
        if store.present and "capacity_kwh" not in store.model_fields_set
    ]
    return (
        f"This network inherits {', '.join(keys)} from the paper's 1 MW plant. Name those keys, or "
        'set preset = "plain".'
        if keys
        else None
    )

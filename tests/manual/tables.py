"""The manual's reference tables, made from the code: `python -m tests.manual.tables` renews them.

A page asks for a table with the line `<!--table=NAME-->`. A key's meaning is the first paragraph
of its description, and neighbouring keys with the same meaning share a row.
"""

import json
import re
from itertools import groupby
from pathlib import Path

from hessmpc.baselines import RULE_CONTROLLERS, BaselineSettings
from hessmpc.data.readers.options import ReadOptions
from hessmpc.data.sources import SOURCES_OF, Sources
from hessmpc.site.devices.broker import BrokerSettings
from hessmpc.site.devices.modbus import ModbusSettings
from hessmpc.site.devices.mqtt import MqttSettings, Subscription
from hessmpc.site.devices.protocol import DeviceSettings
from hessmpc.site.devices.register_map import Read, Write
from hessmpc.site.devices.sunspec import SunSpecSettings
from hessmpc.site.feeds.settings import FeedSettings
from hessmpc.site.program import metrics
from hessmpc.site.program.settings import SiteSettings
from hessmpc_optimization.messages.answer import LayerPlan, Plan, PlanWarning, Powers
from hessmpc_optimization.messages.layers import ASKED_OF, Layer, LowerLayer
from hessmpc_optimization.messages.options import Options
from hessmpc_optimization.messages.request import State
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.presets import NO_LIMIT_KW
from hessmpc_plant.devices.scheduled import KINDS
from hessmpc_plant.devices.scheduled.generator import GeneratorDevice
from hessmpc_plant.devices.scheduled.load import LoadDevice
from hessmpc_plant.devices.scheduled.store import StoreDevice, Trip
from hessmpc_plant.devices.storage import Store
from hessmpc_plant.investment.costs import Costs, SourceCost, StoreCost
from hessmpc_plant.outages import OutageRisk
from hessmpc_plant.simulation import kpis
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.entries import Demand, EnergyTier, Entry, Rate
from hessmpc_service import logs
from hessmpc_service.metrics import Metrics

DOCS = Path(__file__).parents[2] / "docs"


def shown(value):
    if value is None or value == {} or value == []:
        return ""
    if value == NO_LIMIT_KW:
        return "unlimited"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value).strip('"')


def meaning(field):
    assert field.description, f"{field} needs a description"
    return " ".join(field.description.split("\n\n")[0].split())


def each_once(values):
    return ", ".join(dict.fromkeys(values))


def table(header, rows):
    lines = [header, ["---"] * len(header)]
    for text, group in groupby(rows, key=lambda row: row[-1]):
        *columns, _ = zip(*group, strict=True)
        lines.append([*map(each_once, columns), text])
    return "".join(f"|{'|'.join(cells)}|\n" for cells in lines)


def keys(model, without=(), prefix=""):
    for name, field in model.model_fields.items():
        if name not in without:
            default = field.get_default(call_default_factory=True)
            default = "required" if field.is_required() else shown(default)
            yield f"`{prefix}{name}`", default, meaning(field)


def key_table(*parts):
    return table(["Key", "Default", "Meaning"], [row for part in parts for row in part])


def listed(noun, docstring):
    """The items of a docstring that have the form "- `name`: Meaning."."""
    items = re.findall(r"^ *- (`.*?`): (.*?)(?=^ *- |\Z)", docstring, re.M | re.S)
    return table([noun, "Meaning"], [[" ".join(cell.split()) for cell in item] for item in items])


def store_table():
    plants = Plant(), Plant(preset="plain")

    def defaults(name):
        for plant in plants:
            both = each_once(shown(getattr(s, name)) for s in (plant.battery, plant.supercap))
            follows_capacity = plant.preset == "plain" and re.fullmatch(r"max_\w+_kw", name)
            yield "see below" if follows_capacity else both

    rows = [(f"`{n}`", *defaults(n), meaning(field)) for n, field in Store.model_fields.items()]
    return table(["Key", "Paper", "Plain", "Meaning"], rows)


def plant_table():
    plants = Plant().model_dump(), Plant(preset="plain").model_dump()
    rows = [
        (f"`{part}.{name}`", *(shown(plant[part][name]) for plant in plants), meaning(field))
        for part in ("pv", "grid", "site")
        for name, field in Plant.model_fields[part].annotation.model_fields.items()
    ]
    return table(["Key", "Paper", "Plain", "Meaning"], rows)


def list_table(*named):
    """Of an answer's fields, each given as its model and its names."""
    rows = [(f"`{n}`", meaning(model.model_fields[n])) for model, names in named for n in names]
    return table(["Field", "Meaning"], rows)


def device_tables(kind, usual_keys=()):
    def inputs_first(model):
        defaults = {f"`{row.name}`": shown(row.default) for row in kind.inputs}
        rows = [(key, defaults.get(key, default), text) for key, default, text in keys(model)]
        return key_table(sorted(rows, key=lambda row: row[0] not in defaults))

    labels = [(f"`NAME_{key}`", label) for key, label in kind.kpi_labels.items()]
    return {
        f"{kind.noun}_keys": key_table(keys(kind.keys_type, usual_keys)),
        f"{kind.noun}_settings": inputs_first(SOURCES_OF[kind]),
        f"{kind.noun}_request": inputs_first(ASKED_OF[kind]),
        f"{kind.noun}_plan": list_table((kind.plan_type, kind.plan_type.model_fields)),
        f"{kind.noun}_kpis": table(["KPI", "In a report"], labels),
    }


def metrics_table():
    rows = [
        (f"`{family.name}{'_total' * (family.type == 'counter')}`", family.documentation)
        for family in Metrics().registry.collect()
        if family.name.startswith("hessmpc_") and not family.name.endswith("_created")
    ]
    return table(["Metric", "Meaning"], rows)


def tables():
    rules = {name: BaselineSettings.model_fields[name].annotation for name in RULE_CONTROLLERS}
    site_tables = "plant", "options", "tariff", "forecast", "sunspec", "registers", "mqtt"
    site_tables += ("limits",)
    site_tables += tuple(kind.table for kind in KINDS)
    broker = "address", *DeviceSettings.model_fields
    # The folder's default follows the file's name, as its description says.
    site = [
        (key, "" if key == "`state_dir`" else default, text)
        for key, default, text in keys(SiteSettings, site_tables)
    ]
    return {
        "costs": key_table(keys(StoreCost)),
        "source_costs": key_table(keys(SourceCost)),
        "finance": key_table(keys(Costs, ("battery", "supercap", "pv", "generator"))),
        "tariff": key_table(
            (re.sub(r"(import|export)s", r"\1", key), *rest) for key, *rest in keys(Tariff)
        ),
        "tariff_entry": key_table(keys(Entry)),
        "tariff_rate": key_table(keys(Rate, Entry.model_fields), keys(EnergyTier, prefix="tiers.")),
        "tariff_demand": key_table(keys(Demand, Entry.model_fields)),
        "stores": store_table(),
        "plant": plant_table(),
        "sources": key_table(keys(Sources)),
        "reading": table(["Option", "Meaning"], [(k, text) for k, _, text in keys(ReadOptions)]),
        "kpis": listed("KPI", kpis.__doc__),
        "rules": key_table(*(keys(model, prefix=f"{name}.") for name, model in rules.items())),
        "state": key_table(keys(State)),
        "layer": key_table(keys(Layer)),
        "lower": key_table(keys(LowerLayer, [*Layer.model_fields, "step_s"])),
        "plan_lists": list_table(
            (Powers, ["scheduled_kw", "meter_scheduled_kw", "stores_kw"]),
            (LayerPlan, ["import_price", "export_price", "peak_kw"]),
        ),
        **device_tables(StoreDevice, Store.model_fields),
        **device_tables(LoadDevice),
        **device_tables(GeneratorDevice),
        "outage_risk": key_table(keys(OutageRisk)),
        "trip": key_table(keys(Trip)),
        "options": key_table(keys(Options)),
        "statuses": listed("Status", Plan.model_fields["status"].description),
        "warnings": listed("Code", PlanWarning.model_fields["code"].description),
        "metrics": metrics_table(),
        "events": listed("Event", logs.__doc__),
        "pmu_metrics": listed("Metric", metrics.__doc__),
        "site": key_table(site),
        "feed": key_table(keys(FeedSettings, ReadOptions.model_fields)),
        "device": key_table(keys(ModbusSettings)),
        "sunspec": key_table(keys(SunSpecSettings, ModbusSettings.model_fields)),
        "registers": key_table(keys(Read), keys(Write, Read.model_fields)),
        "mqtt": key_table(
            keys(Subscription, ["topic"]),
            keys(BrokerSettings, broker),
            keys(MqttSettings, [*BrokerSettings.model_fields, "read", "write", "watchdog_s"]),
        ),
    }


def renewed(page):
    """The text of a page, with its tables as the code now has them."""
    made = tables()
    return re.sub(
        r"(<!--table=(\w+)-->\n)(\n(\|.*\n)+)?", lambda at: f"{at[1]}\n{made[at[2]]}", page
    )


if __name__ == "__main__":
    for path in DOCS.rglob("*.md"):
        path.write_text(renewed(path.read_text("utf-8")), "utf-8")

"""What is said once at the start: limits that cannot be enforced, and keys that do nothing."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

from hessmpc.site.devices.protocol import Device, DeviceError
from hessmpc.site.devices.sunspec import SunSpecDevice
from hessmpc.site.devices.toml import quoted
from hessmpc.site.program.settings import SiteSettings


def cautions(
    site: SiteSettings, devices: Sequence[Device], lost: Collection[str] = ()
) -> Iterator[str]:
    """The devices in `lost` are not asked."""
    for device in devices:
        if isinstance(device, SunSpecDevice) and device.name not in lost:
            with suppress(DeviceError):
                yield from (f"{quoted(device.name)}: {text}" for text in device.cautions())
    pv, limit_kw = site.plant.pv, site.plant.grid.max_export_kw
    for cause, share in _unlimited_pv(devices):
        if share * pv.rated_kw * pv.converter_efficiency > limit_kw:
            yield (
                f"the export limit of {limit_kw:g} kW cannot be enforced once the battery is full, "
                f"as {cause}; set that limit in the inverter too"
            )


def _unlimited_pv(devices: Sequence[Device]) -> Iterator[tuple[str, float]]:
    """Each cause, with the largest share of the array that it may leave running."""
    takers = [device for device in devices if "pv_limit_kw" in device.takes]
    stands_for_all = any("pv_kw" not in device.gives for device in takers)
    for device in devices:
        name = quoted(device.name)
        if device in takers and (floor_pct := getattr(device.settings, "min_limit_pct", 0)):
            yield f"{name} has min_limit_pct = {floor_pct:g}", floor_pct / 100
        elif device not in takers and "pv_kw" in device.gives and not stands_for_all:
            yield f"{name} takes no limit on its PV", 1.0

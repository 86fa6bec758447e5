"""What commissioning has found, in the state folder, and whether it lets control begin."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from hessmpc.site.devices.ledger import replace_durably
from hessmpc.site.devices.protocol import Device, log, no_watchdog
from hessmpc.site.devices.toml import quoted
from hessmpc.site.program.settings import SiteSettings
from hessmpc_plant.errors import InputError
from hessmpc_plant.validation import Record

FILE = "commissioned.json"
TRIED = ("battery_kw", "pv_limit_kw")


class Proof(Record):
    """Of one setting of one device. What could not be tried is None."""

    device: str
    setting: str
    place: str
    time: str
    tables: str
    """A digest of the devices' tables. With other tables, sign and scale are unknown again."""
    sign: bool | None = None
    scale: bool | None = None
    watchdog: bool | None = None
    findings: list[str]

    @property
    def failed(self) -> bool:
        return False in (self.sign, self.scale, self.watchdog)


_PROOFS = TypeAdapter(list[Proof])


def place_of(device: Device) -> str:
    return getattr(device.settings, "place", device.name)


def tables_of(devices: Sequence[Device]) -> str:
    keys = [
        device.settings.model_dump(exclude_defaults=True, exclude={"accept_no_watchdog"})
        for device in devices
    ]
    return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()[:16]


def load(site: SiteSettings) -> dict[tuple[str, str], Proof]:
    """By place and setting."""
    path = Path(site.state_dir, FILE)
    try:
        return {(p.place, p.setting): p for p in _PROOFS.validate_json(path.read_bytes())}
    except FileNotFoundError:
        return {}
    except (OSError, ValidationError):
        log.warning("%s cannot be read, so no device counts as commissioned", path)
        return {}


def record(site: SiteSettings, proof: Proof) -> None:
    """A trial that could not reach the watchdog leaves an earlier verdict on it standing."""
    known, key = load(site), (proof.place, proof.setting)
    if proof.watchdog is None and key in known:
        proof = proof.model_copy(update={"watchdog": known[key].watchdog})
    path, proofs = Path(site.state_dir, FILE), list((known | {key: proof}).values())
    try:
        replace_durably(path, _PROOFS.dump_json(proofs, indent=1))
    except OSError as error:
        raise InputError(f"state_dir: cannot write {path}: {error.strerror}") from None


def check(site: SiteSettings, devices: Sequence[Device]) -> None:
    """Refuse a device that has failed. One that was never tried is only named."""
    known, tables = load(site), tables_of(devices)
    for device in devices:
        for setting in sorted(device.takes & {*TRIED}):
            proof, name = known.get((place_of(device), setting)), quoted(device.name)
            if proof and proof.watchdog is False and not device.settings.accept_no_watchdog:
                cause = f"its watchdog did not end {setting} at --commission"
                raise InputError(f"{name}: {no_watchdog(cause)}")
            if not proof or proof.tables != tables or proof.sign is None:
                log.info("%s: %s has not been proven with --commission", name, setting)
            elif False in (proof.sign, proof.scale):
                raise InputError(
                    f"{name} failed --commission: {'; '.join(proof.findings)}; "
                    "correct that, and run it again"
                )

"""What the page sends. It has no key for a path or a URL: files come as their content."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Base64Bytes, Field

from hessmpc.data.readers.options import ReadOptions
from hessmpc.data.sources import Day
from hessmpc.scenario import ControllerName, Scenario
from hessmpc.web.limits import MAX_DAYS, MAX_HORIZON_MIN
from hessmpc_plant.parameters import Plant
from hessmpc_plant.validation import FieldError, Record, validate

MAX_NAME_BYTES = 200


class Upload(ReadOptions):
    name: str
    content: Annotated[Base64Bytes, Field(strict=False)]
    day: Day | None = None

    def saved(self, folder: Path) -> dict[str, Any]:
        """Write the file into `folder`, and return it as a scenario names it."""
        name = re.sub(r"[/\\:\0]", "_", self.name).encode()[-MAX_NAME_BYTES:]
        path = folder / (name.decode(errors="ignore").rstrip(". ") or "upload")
        folder.mkdir()
        path.write_bytes(self.content)
        return self.model_dump(exclude={"name", "content"}, exclude_unset=True) | {
            "file": str(path)
        }


class Order(Record):
    files: dict[Literal["data", "pv", "load"], Upload] = Field(default_factory=dict)
    irradiance: bool = False
    """Whether the file `pv` holds irradiance."""
    plant: dict[str, Any] = Field(default_factory=dict)
    """Changes to the server's plant."""
    day: Day | None = None
    days: int = Field(default=1, ge=1, le=MAX_DAYS)
    max_gap_min: float = Scenario().max_gap_min
    controllers: list[ControllerName] = Field(default=[Scenario().controller], max_length=20)
    forecast: Literal["perfect", "persistence", "adaptive"] = "perfect"
    horizon_min: int = Field(default=Scenario().horizon_min, ge=1, le=MAX_HORIZON_MIN)

    def edited(self, plant: Plant) -> Plant:
        plant = plant.updated(self.plant)
        missing = {"latitude", "longitude"} - plant.site.model_fields_set
        if len(missing) == 1:
            raise FieldError([(f"site.{missing.pop()}", "a site needs this too")], "plant")
        return plant

    def sources(self) -> dict[str, dict[str, Any]]:
        """Save the files under the working directory, and return them by their scenario keys."""
        return {
            "irradiance" if self.irradiance and role == "pv" else role: upload.saved(Path(role))
            for role, upload in self.files.items()
        }

    def scenario(self, plant: Plant) -> Scenario:
        """With the first of the controllers."""
        if not self.controllers:
            raise FieldError([("controllers", "choose at least one")])
        keys = self.model_dump(include={"day", "days", "max_gap_min", "forecast", "horizon_min"})
        keys |= {"controller": self.controllers[0], "plant": self.edited(plant)}
        if self.forecast == "perfect":
            del keys["forecast"]  # The default, but for stochastic, which then takes its own.
        return validate(Scenario, keys | self.sources())

"""What a scenario may say."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, PrivateAttr, ValidationError, field_validator

from desim.errors import InputError
from desim.mechanisms.assembly import MechanismSettings
from desim.mechanisms.initial import InitialSettings
from desim.mechanisms.load import LoadSettings
from desim.mechanisms.outages import OutageSettings
from desim.mechanisms.overload import OverloadSettings
from desim.mechanisms.repair import RepairSettings
from desim.mechanisms.settings import Positive, Settings
from desim.mechanisms.steady_state import SteadyStateSettings
from desim.scenario.grid_settings import GridSettings
from desim.scenario.messages import explain

FORMAT = 1


class ScenarioTables(Settings):
    """An absent table switches its mechanism off. Mechanisms act in the order of their tables."""

    format: int = FORMAT
    """The version of the scenario format."""
    description: str = ""
    """A line that says what the scenario is."""
    horizon_h: Positive
    """How long each replication lasts. Events at the horizon itself happen."""
    blackout_fraction: Annotated[float, Field(gt=0, le=1)] = 0.2
    """A blackout begins when this share of demand, or more, is unserved."""
    max_events: Annotated[int, Field(ge=1)] = 2_000_000
    """A replication with more timers and trips than this is stopped, and counted as failed."""
    grid: GridSettings

    outages: OutageSettings | None = None
    overload: OverloadSettings | None = None
    initial: list[InitialSettings] = Field(default_factory=list)
    repair: RepairSettings | None = None
    steady_state: SteadyStateSettings | None = None
    load: LoadSettings | None = None

    @field_validator("format")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != FORMAT:
            fix = "upgrade desim" if version > FORMAT else f"write format = {FORMAT}"
            raise ValueError(f"this desim reads format {FORMAT}, not {version}; {fix}")
        return version


class Scenario(ScenarioTables):
    """A grid and its mechanisms. The keywords are the keys of a scenario file, tables as dicts."""

    _origin: str = PrivateAttr("scenario")

    def __init__(self, /, **tables: Any) -> None:
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise InputError(*explain(error, ScenarioTables, "scenario")) from None


def origin_of(scenario: Scenario) -> str:
    """The file or bundled name, for messages."""
    return scenario._origin


def from_origin(scenario: Scenario, origin: str) -> Scenario:
    scenario._origin = origin
    return scenario


def mechanism_tables(scenario: Scenario) -> Iterator[tuple[str, MechanismSettings]]:
    """Each table that switches a mechanism on, with its key. Repeated tables count from 1."""
    for key, value in scenario:
        if isinstance(value, MechanismSettings):
            yield key, value
        elif isinstance(value, list):
            for number, table in enumerate(value, 1):
                if isinstance(table, MechanismSettings):
                    yield f"{key}.{number}", table

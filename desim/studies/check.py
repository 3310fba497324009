"""Validation without a run."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from desim.scenario.bundled import bundled_files
from desim.scenario.loader import load
from desim.scenario.model import assemble
from desim.scenario.schema import Scenario, from_origin


class Findings(NamedTuple):
    notes: list[str]
    """What was read and what was assumed."""
    warnings: list[str]
    """What may make a study mean something else than intended."""


def check(scenario: Any) -> Findings:
    """Read a scenario or a bare grid, and all that it names. Raises InputError on a fault."""
    if not is_grid(scenario):
        model = assemble(load(scenario))
        return Findings(list(model.notes), list(model.warnings))
    # With a failure and with tripping, so that the warnings are about the grid alone.
    bare = Scenario(
        horizon_h=1,
        grid={"source": scenario},
        overload={"rate_per_h": 1},
        initial=[{"random": 1, "among": ["substation"]}],
    )
    model = assemble(from_origin(bare, "grid"))
    return Findings(list(model.notes), list(model.warnings))


def is_grid(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return not isinstance(source, Scenario)
    name, path = os.fspath(source), Path(source)
    if name in bundled_files() or path.suffix.lower() == ".toml":
        return False
    return name.startswith("pandapower:") or bool(path.suffix) or path.is_dir()

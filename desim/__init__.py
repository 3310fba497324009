"""Discrete-event Monte Carlo of cascading failures and repair in power grids.

The names in `__all__` are the public interface. They are imported when first used, so that the
command starts at once.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from desim.errors import InputError, SimulationError
    from desim.network.read import read_grid
    from desim.scenario.bundled import list_scenarios
    from desim.scenario.loader import load
    from desim.scenario.schema import Scenario
    from desim.studies.blackout import blackout
    from desim.studies.check import check
    from desim.studies.compare import compare
    from desim.studies.flow import flow
    from desim.studies.result import Result, open_result
    from desim.studies.run import run

__all__ = [
    "InputError",
    "Result",
    "Scenario",
    "SimulationError",
    "blackout",
    "check",
    "compare",
    "flow",
    "list_scenarios",
    "load",
    "open_result",
    "read_grid",
    "run",
]

_HOMES = {
    "InputError": "errors",
    "Result": "studies.result",
    "Scenario": "scenario.schema",
    "SimulationError": "errors",
    "blackout": "studies.blackout",
    "check": "studies.check",
    "compare": "studies.compare",
    "flow": "studies.flow",
    "list_scenarios": "scenario.bundled",
    "load": "scenario.loader",
    "open_result": "studies.result",
    "read_grid": "network.read",
    "run": "studies.run",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("desim")
    if name not in _HOMES:
        raise AttributeError(f"module 'desim' has no attribute {name!r}")
    return getattr(importlib.import_module(f"desim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

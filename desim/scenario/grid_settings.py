"""The [grid] table: which grid, and which physics."""

import os
from typing import Annotated, Any, Literal

from pydantic import field_validator

from desim.mechanisms.settings import NAMES_A_FILE, Positive, Settings
from desim.network.grid import Grid
from desim.network.read import read_grid
from desim.oracle import starting_dispatch
from desim.oracle.options import OracleOptions


class GridSettings(Settings):
    """The grid and its flow model."""

    source: Annotated[Any, NAMES_A_FILE]
    """A file or folder, or a built-in case such as "pandapower:case118". In Python, also a
    pandapower net or a grid from `read_grid`."""
    flow: Literal["copperplate", "dc"] = "dc"
    """The flow model. A copper plate has islands and balance, but no flows."""
    solver: Literal["desim", "pandapower"] = "desim"
    """Who computes the flows. pandapower is a slow second opinion."""
    dispatch: Literal["file", "balanced"] = "file"
    """The intact dispatch: the file's, with the reference unit taking the mismatch; or the file's
    with the mismatch spread over all units, within their limits."""
    rating_factor: Positive | None = None
    """Rate each unrated branch at this multiple of its intact flow."""
    rating_floor_mva: Positive | None = None
    """The least rating that a factor gives. By default 1% of the mean intact flow."""
    substation_rating_factor: Positive | None = None
    """Rate each substation at this multiple of the power that passes it in the intact grid."""

    @field_validator("source")
    @classmethod
    def _names_a_grid(cls, source: Any) -> Any:
        is_net = isinstance(source, dict) and "bus" in source
        if not (is_net or isinstance(source, str | os.PathLike | Grid)) or source == "":
            raise ValueError('should be a file name, or a case such as "pandapower:case118"')
        return source

    def read(self) -> Grid:
        grid = read_grid(self.source)
        return starting_dispatch.balanced(grid) if self.dispatch == "balanced" else grid

    def options(self) -> OracleOptions:
        return OracleOptions(
            rating_factor=self.rating_factor,
            rating_floor_mva=self.rating_floor_mva,
            substation_rating_factor=self.substation_rating_factor,
        )

"""One solve of a grid, with some components out."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from desim.errors import Problems
from desim.network.read import read_grid
from desim.oracle.base import Oracle
from desim.oracle.choice import oracle_type
from desim.oracle.state import LOSS_CAUSES


@dataclass(frozen=True)
class Flow:
    """The tables go by id. A loading is a multiple of the rating, and NaN without one."""

    demand_mw: float
    served_mw: float
    islands: int
    lost_mw: dict[str, float]
    branches: pd.DataFrame
    generators: pd.DataFrame
    buses: pd.DataFrame
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return {
            key: value.astype(object).where(value.notna(), None).to_dict("index")
            if isinstance(value, pd.DataFrame)
            else value
            for key, value in vars(self).items()
        }


def flow(
    grid: Any, *, model: str = "dc", without: Iterable[str] = (), solver: str = "desim"
) -> Flow:
    """Solve a grid, given as for `read_grid`, without the components that `without` names."""
    problems = Problems()
    with problems.collect("model"):
        kind = oracle_type(model, solver)
    with problems.collect():
        network, out = read_grid(grid), []
        for name in [without] if isinstance(without, str) else without:
            with problems.collect("without"):
                out += network.find(name)
    problems.raise_if_any()
    oracle = kind(network)
    oracle.conditions.connected[out] = False
    oracle.solve()
    return Flow(
        demand_mw=oracle.demand_mw,
        served_mw=oracle.served_mw,
        islands=oracle.island_count,
        lost_mw={
            c: float(mw) for c, mw in zip(LOSS_CAUSES, oracle.flows.lost_mw, strict=True) if mw
        },
        branches=_branches(oracle),
        generators=_by_id(oracle, network.generators.component, p_mw=oracle.flows.unit_mw),
        buses=_buses(oracle),
        notes=network.notes,
    )


def _by_id(oracle: Oracle, components: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """A component of several rows, such as a three-winding transformer, shows its first."""
    ids = pd.Index([oracle.grid.components.ids[component] for component in components], name="id")
    table = pd.DataFrame({name: values + 0.0 for name, values in columns.items()}, index=ids)
    return table[~ids.duplicated()]


def _branches(oracle: Oracle) -> pd.DataFrame:
    flows, branches, links = oracle.flows, oracle.grid.branches, oracle.grid.dc_lines
    rated = np.isin(
        branches.component, branches.component[np.isfinite(oracle.layout.branch_rating_mva)]
    )
    table = _by_id(
        oracle,
        branches.component,
        p_from_mw=flows.p_from_mw,
        p_to_mw=flows.p_to_mw,
        loading=np.where(rated, flows.loading[branches.component], np.nan),
    )
    if not oracle.has_flows:
        table[:] = np.nan
    if not len(links):
        return table
    sent_mw, received_mw = flows.link_share * links.sent_mw, flows.link_share * links.received_mw
    rating_mw = np.where(
        np.isfinite(links.rating_mw) & (links.rating_mw > 0), links.rating_mw, np.nan
    )
    dc_lines = _by_id(
        oracle,
        links.component,
        p_from_mw=np.where(links.reversed, -received_mw, sent_mw),
        p_to_mw=np.where(links.reversed, sent_mw, -received_mw),
        loading=sent_mw / rating_mw,
    )
    return pd.DataFrame(pd.concat([table, dc_lines]))


def _buses(oracle: Oracle) -> pd.DataFrame:
    buses = oracle.grid.buses
    real = ~buses.auxiliary
    return _by_id(
        oracle,
        buses.component[real],
        demand_mw=buses.demand_mw[real],
        served_mw=(buses.demand_mw * oracle.flows.served_share)[real],
    )

"""What a user should know about the intact grid before trusting a study of it."""

from collections import Counter

import numpy as np

from desim.errors import some_of
from desim.oracle.base import Oracle
from desim.oracle.loading import FULL_LOADING

NOTICEABLE_MW = 1e-6


def describe(oracle: Oracle) -> list[str]:
    """What was read and assumed."""
    grid, components = oracle.grid, oracle.grid.components
    kinds = Counter(np.array(components.kinds)[components.in_service].tolist())
    counts = ", ".join(f"{n} {kind.replace('_', ' ')}{'s' * (n != 1)}" for kind, n in kinds.items())
    notes = [f"{grid.name}: {counts}; {grid.demand_mw:,.6g} MW of demand", *grid.notes]
    if not components.in_service.all():
        absent = [components.ids[row] for row in np.flatnonzero(~components.in_service)]
        notes.append(f"out of service in the grid's own data, and left so: {some_of(absent)}")
    if not oracle.has_flows:
        return notes
    used = components.in_service[grid.branches.component]
    unrated = int((np.isinf(grid.branches.rating_mva) & used).sum())
    factor = oracle.options.rating_factor
    if unrated and factor is None:
        notes.append(f"{unrated} of {used.sum()} branches have no rating, and never overload")
    elif unrated:
        notes.append(
            f"{unrated} unrated branches are rated at {factor:g} times their intact flow, "
            f"{oracle.floored_branches} of them at the floor of {oracle.rating_floor_mva:.3g} MVA"
        )
    elif factor is not None:
        notes.append("grid.rating_factor has no effect: every branch has its own rating")
    return notes


def warn(oracle: Oracle) -> list[str]:
    """What is wrong before anything has failed. Leaves the oracle at its intact solution."""
    grid, units = oracle.grid, oracle.grid.generators
    warnings = []
    if oracle.island_count > 1:
        warnings.append(f"the intact grid is split into {oracle.island_count} islands")
    if grid.demand_mw == 0:
        warnings.append("the grid has no demand, so no load can be lost")
    beyond = np.flatnonzero(oracle.flows.unit_mw > np.maximum(units.p_max_mw, 0) + NOTICEABLE_MW)
    if len(beyond):
        names = some_of(
            f"{grid.components.ids[units.component[unit]]} ({oracle.flows.unit_mw[unit]:,.1f} of "
            f"{units.p_max_mw[unit]:,.1f} MW)"
            for unit in beyond
        )
        warnings.append(
            f"the intact dispatch runs {names} beyond the limit, and that output counts as "
            'capacity; grid.dispatch = "balanced" keeps to the limits'
        )
    if oracle.profile is None:
        return warnings + _stress(oracle, "")
    zone_mw = np.bincount(oracle.profile.bus_zone, grid.buses.demand_mw, oracle.factors.shape[1])
    oracle.conditions.load_factor[:] = oracle.factors[np.argmax(oracle.factors @ zone_mw)]
    oracle.solve()
    warnings += _stress(oracle, " at the peak of the load")
    oracle.reset()
    oracle.solve()
    return warnings


def _stress(oracle: Oracle, when: str) -> list[str]:
    warnings = []
    unserved_mw, loading = oracle.demand_mw - oracle.served_mw, oracle.flows.loading
    if unserved_mw > NOTICEABLE_MW:
        warnings.append(f"the intact grid leaves {unserved_mw:,.6g} MW unserved{when}")
    overloaded = sorted(np.flatnonzero(loading > FULL_LOADING), key=lambda row: -loading[row])
    if overloaded:
        ids = oracle.grid.components.ids
        worst = some_of(f"{ids[row]} at {loading[row]:.0%}" for row in overloaded)
        warnings.append(f"the intact grid is overloaded{when}: {worst}")
    return warnings

"""The cheapest dispatch of the intact grid, as a starting point for a study."""

from dataclasses import replace

import numpy as np

from desim.errors import SimulationError, refusal
from desim.network.grid import Grid
from desim.oracle.dispatch.costs import require_convex, running_costs
from desim.oracle.dispatch.situation import Program, Surveyor
from desim.oracle.layout import lay_out
from desim.oracle.starting_dispatch import with_dispatch


def optimal(grid: Grid, flow: str) -> Grid:
    """The grid with the dispatch that serves all load at least cost, within the file's limits."""
    units, size = grid.generators, len(grid.buses)
    # The file's outputs play no part: they would widen limits, and mark units as consumers.
    blank_mw = np.minimum(units.p_max_mw, 0)
    no_reference = units.is_reference & (blank_mw == 0)
    blank = replace(grid, generators=replace(units, p_mw=blank_mw, is_reference=no_reference))
    layout = lay_out(blank, np.zeros(size, np.int64), grid.buses.shunt_mw)
    surveyor, costs = Surveyor(blank, layout, 1), running_costs(units)
    require_convex(grid, costs, surveyor.floor_mw, surveyor.ceiling_mw)
    from desim.oracle.dispatch.dc_program import DcProgram

    program: Program = DcProgram(blank, layout, surveyor, costs, np.ones(size), flow == "dc")
    situation = surveyor.intact()
    outcome = program.solve(situation, costs, False) or program.solve(situation, costs, True)
    if outcome is None:
        raise SimulationError(f"the solver found no optimal dispatch for {grid.name}")
    shed_mw = float(situation.demand_mw @ (1 - outcome.load_allowed))
    if shed_mw > 0 or outcome.excess_mw > 0:
        raise refusal(
            grid.name,
            f"no dispatch serves all load within the limits: the best sheds {shed_mw:.4g} MW and "
            f'exceeds limits by {outcome.excess_mw:.4g} MW; use dispatch = "file" or "balanced"',
        )
    unit_mw = np.where(situation.running, outcome.unit_mw, units.p_mw)
    return with_dispatch(grid, unit_mw, situation.island)

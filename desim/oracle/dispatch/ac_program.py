"""AC dispatch by IPOPT. Outages and damage only change bounds and parameters."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from desim.arrays import Floats
from desim.network.grid import Grid
from desim.oracle.dispatch.ac_model import AcModel
from desim.oracle.dispatch.blocks import gather
from desim.oracle.dispatch.costs import Costs
from desim.oracle.dispatch.ipopt import Ipopt, Numbers
from desim.oracle.dispatch.situation import Outcome, Situation
from desim.oracle.dispatch.voltage_control import VoltageControl, voltage_control
from desim.oracle.layout import Layout
from desim.oracle.options import OracleOptions

# The weights of 1 pu outside a unit's range, shed, and beyond a limit. The dearest unit has 1.
OUTSIDE, SHED, EXCESS = 1e2, 1e4, 1e7
# How far a plan keeps from a limit, at the first try and at the second.
MARGIN_PU = {False: 1e-6, True: 1e-4}
# An interior-point method leaves a trace in every variable. Less than this is 0.
TRACE_PU = 2e-6
VM_RANGE_PU = 0.3, 2.0
LEAST_RATING_PU = 1e-5


class AcProgram:
    def __init__(
        self,
        grid: Grid,
        layout: Layout,
        costs: Costs,
        weights: Floats,
        options: OracleOptions,
        present_vm_pu: Callable[[], Floats],
        keep_voltages: bool = False,
    ) -> None:
        """`costs` has the shape of all later ones. `weights` is by bus, 1 or more."""
        self._grid, self._layout, self._costs, self._weights = grid, layout, costs, weights
        self._options, self._present_vm_pu = options, present_vm_pu
        self._keep_voltages = keep_voltages
        self._excess_weight = max(EXCESS, 100 * SHED * weights.max())
        self._shifted_rad = _angles_without_load(grid)
        self._built: dict[bool, tuple[AcModel, Ipopt]] = {}

    def solve(self, situation: Situation, costs: Costs, careful: bool) -> Outcome | None:
        grid, branches = self._grid, self._grid.branches
        limited_vm_pu = self._present_vm_pu() if self._options.reactive_limits else None
        control = voltage_control(grid, self._layout, situation, limited_vm_pu)
        # Limits on angles are common and hardly ever bind, so they wait until one is broken.
        for with_angles in (False, True):
            if with_angles not in self._built:
                model = AcModel(grid, self._layout, self._costs, with_angles)
                self._built[with_angles] = model, Ipopt(model.problem())
            model, ipopt = self._built[with_angles]
            numbers = Numbers(model.variables, model.parameters, model.rows)
            self._enter_buses(model, numbers, situation, control, MARGIN_PU[careful])
            self._enter_units(model, numbers, situation, costs, MARGIN_PU[careful])
            self._enter_limits(model, numbers, situation, 10 * MARGIN_PU[careful])
            found = ipopt.solve(numbers, careful) if situation.live.any() else numbers.start
            if found is None:
                return None
            values = found
            across_rad = values[model.va][branches.from_bus] - values[model.va][branches.to_bus]
            broken = (across_rad < branches.angle_min_rad) | (across_rad > branches.angle_max_rad)
            if not broken[situation.closed].any():
                break
        return self._outcome(model, situation, control, values)

    def _enter_buses(
        self,
        model: AcModel,
        numbers: Numbers,
        situation: Situation,
        control: VoltageControl,
        margin_pu: float,
    ) -> None:
        buses, base_mva, live = self._grid.buses, self._grid.base_mva, situation.live
        lower, upper, start, weight = numbers.lower, numbers.upper, numbers.start, numbers.weight
        for rows in model.p_balance, model.q_balance:
            numbers.row_lower[rows][live] = numbers.row_upper[rows][live] = 0.0

        turns = live & ~control.reference
        start[model.va] = self._shifted_rad
        lower[model.va] = np.where(turns, -np.inf, self._shifted_rad)
        upper[model.va] = np.where(turns, np.inf, self._shifted_rad)
        lower[model.vm] = np.where(live, np.clip(control.least_vm_pu, *VM_RANGE_PU), 1.0)
        upper[model.vm] = np.where(live, np.clip(control.most_vm_pu, *VM_RANGE_PU), 1.0)
        relay_pu = (self._options.under_voltage.threshold_pu + margin_pu) * (buses.demand_mw > 0)
        least_pu = np.maximum(buses.vm_min_pu, relay_pu)
        most_pu = np.maximum(buses.vm_max_pu, least_pu)
        start[model.vm] = np.clip(np.clip(1.0, least_pu, most_pu), lower[model.vm], upper[model.vm])
        floats = lower[model.vm] < upper[model.vm]
        numbers.row_lower[model.voltage_limit][floats] = least_pu[floats]
        numbers.row_upper[model.voltage_limit][floats] = most_pu[floats]
        upper[model.voltage_excess][np.tile(floats, 2)] = np.inf
        weight[model.voltage_excess] = 10 * self._excess_weight
        if self._keep_voltages:
            units = self._grid.generators
            sets = situation.running & units.regulates_voltage & control.steered[units.bus]
            numbers.given[model.aim_vm][units.bus[sets]] = situation.conditions.setpoint_vm_pu[sets]
            numbers.given[model.aim_weight][units.bus[sets]] = 1.0

        least, most = control.least_mvar / base_mva, control.most_mvar / base_mva
        inset_pu = np.minimum(margin_pu, (most - least) / 4)
        lower[model.reactive], upper[model.reactive] = least + inset_pu, most - inset_pu
        start[model.reactive] = np.clip(0.0, least, most)
        holds = control.steered | (control.least_vm_pu == control.most_vm_pu)
        upper[model.reactive_excess][np.r_[holds & (most < np.inf), holds & (least > -np.inf)]] = (
            np.inf
        )
        weight[model.reactive_excess] = self._excess_weight

        served = situation.demand_share * situation.most_allowed
        numbers.given[model.served] = served
        numbers.given[model.fixed] = situation.fixed_mw / base_mva
        upper[model.shed] = (served - situation.demand_share * situation.least_allowed)[model.loads]
        weight[model.shed] = (SHED * self._weights * buses.demand_mw / base_mva)[model.loads]
        # What no command can balance falls to the oracle's own rule. Where that rule curtails
        # supply, it can as well curtail a little less, which is better than shedding.
        upper[model.missing][control.reference] = upper[model.spilled][control.reference] = np.inf
        weight[model.spilled] = 10 * self._excess_weight
        weight[model.missing] = np.where(situation.overfed, SHED / 10, 10 * self._excess_weight)

    def _enter_units(
        self, model: AcModel, numbers: Numbers, situation: Situation, costs: Costs, margin_pu: float
    ) -> None:
        base_mva, floor_mw = self._grid.base_mva, situation.floor_mw
        # One unit of each island keeps a little back, so that rounding never causes shedding.
        ceiling_mw, room_mw = situation.ceiling_mw.copy(), situation.ceiling_mw - floor_mw
        widest = np.argsort(-room_mw, kind="stable")
        island = situation.island[self._layout.unit_bus]
        spare = widest[np.unique(island[widest], return_index=True)[1]]
        ceiling_mw[spare] -= np.minimum(margin_pu * base_mva, room_mw[spare])

        low_mw, high_mw = situation.low_mw[:, None], situation.high_mw[:, None]
        ends_mw = np.column_stack((floor_mw, low_mw, costs.kinks_mw, high_mw, ceiling_mw))
        ends_mw = np.sort(np.clip(ends_mw, floor_mw[:, None], ceiling_mw[:, None]))
        middle_mw, width = (ends_mw[:, 1:] + ends_mw[:, :-1]) / 2, np.diff(ends_mw) / base_mva
        width[width < 1e-10] = 0.0
        below, above = middle_mw < low_mw, middle_mw > high_mw
        # An unlimited unit's middle is far from any output that it will have.
        usual_mw = np.minimum(middle_mw, situation.demand_mw.sum())
        scale = np.abs(costs.marginal(usual_mw)[width > 0]).max(initial=0.0) or 1.0
        slopes = Costs(costs.polynomial[:, :2], costs.kinks_mw, costs.steps).marginal(middle_mw)
        numbers.weight[model.segment] = (slopes / scale + OUTSIDE * above - OUTSIDE * below).ravel()
        numbers.upper[model.segment] = width.ravel()
        numbers.given[model.floor] = floor_mw / base_mva
        numbers.given[model.cost_weight] = 1 / (scale * base_mva)

        size = len(situation.live)
        from_mw = np.clip(0.0, situation.low_mw, situation.high_mw)
        need_mw = np.bincount(situation.island, situation.demand_mw - situation.fixed_mw, size)
        need_mw -= np.bincount(island, from_mw, size)
        headroom_mw = situation.high_mw - from_mw
        share = np.clip(need_mw / (np.bincount(island, headroom_mw, size) + 1e-9), 0, 1)
        start_mw = from_mw + share[island] * headroom_mw
        filled = np.clip((start_mw[:, None] - ends_mw[:, :-1]) / base_mva, 0, width)
        numbers.start[model.segment] = filled.ravel()

    def _enter_limits(
        self, model: AcModel, numbers: Numbers, situation: Situation, margin_pu: float
    ) -> None:
        base_mva, branches, closed = self._grid.base_mva, self._grid.branches, situation.closed
        numbers.given[model.closed] = closed
        rating = np.maximum(self._rating_pu(model, situation) - margin_pu, LEAST_RATING_PU)
        numbers.given[model.rating] = rating
        numbers.row_upper[model.flow_limit][np.tile(closed[model.rated], 2)] = 0.0
        numbers.upper[model.flow_excess][closed[model.rated]] = np.inf
        numbers.weight[model.flow_excess] = self._excess_weight

        on = closed[model.angled]
        numbers.row_lower[model.angle_limit][on] = branches.angle_min_rad[model.angled[on]]
        numbers.row_upper[model.angle_limit][on] = branches.angle_max_rad[model.angled[on]]
        numbers.upper[model.angle_excess][np.tile(on, 2)] = np.inf
        numbers.weight[model.angle_excess] = 10 * self._excess_weight

        # The magnitudes are bounded by their rows. A trace of weight keeps them from drifting.
        numbers.lower[model.magnitude], numbers.upper[model.magnitude] = -np.inf, np.inf
        numbers.weight[model.magnitude] = 1e-6
        numbers.row_lower[model.magnitude_limit] = 0.0
        station_pu = self._layout.bus_rating_mw[model.stations] / base_mva
        numbers.row_upper[model.station_limit] = station_pu - margin_pu
        numbers.upper[model.station_excess] = np.inf
        numbers.weight[model.station_excess] = self._excess_weight

    def _rating_pu(self, model: AcModel, situation: Situation) -> Floats:
        """At the from ends of the rated branches, and then at their to ends."""
        branches, rated = self._grid.branches, model.rated
        ends_mva = np.array([branches.rating_mva[rated], branches.rating_to_mva[rated]])
        lowest_mva = ends_mva.min(axis=0)
        ratio = np.divide(
            ends_mva, lowest_mva, out=np.ones_like(ends_mva), where=lowest_mva < np.inf
        )
        rating_mva = self._layout.branch_rating_mva[rated] * situation.branch_capacity[rated]
        return np.asarray((np.minimum(ratio, 1e3) * rating_mva).ravel() / self._grid.base_mva)

    def _outcome(
        self, model: AcModel, situation: Situation, control: VoltageControl, values: Floats
    ) -> Outcome:
        grid, size = self._grid, len(situation.live)
        base_mva, loads = grid.base_mva, model.loads

        def amounts(block: slice) -> Floats:
            return np.where(values[block] > TRACE_PU, values[block] * base_mva, 0.0)

        shed_mw = np.zeros(size)
        shed_mw[loads] = values[model.shed] * grid.buses.demand_mw[loads]
        most, least, demand_mw = (
            situation.most_allowed,
            situation.least_allowed,
            situation.demand_mw,
        )
        sheds = shed_mw > np.minimum(TRACE_PU * base_mva, demand_mw * (most - least) / 2)
        allowed = most.copy()
        allowed[sheds] -= shed_mw[sheds] / demand_mw[sheds]
        emptied = sheds & ((allowed - least) * demand_mw < 1e-3 * TRACE_PU * base_mva)
        allowed[emptied] = least[emptied]

        reactive_mvar = amounts(model.reactive_excess).reshape(2, size).sum(axis=0)
        voltage = amounts(model.voltage_excess).reshape(2, size)
        unbalanced_mw = amounts(model.missing) + amounts(model.spilled)
        # Here the oracle's own rules will move the island away from this solution.
        reacts = situation.overfed | (unbalanced_mw > 0)
        reacts |= self._options.reactive_limits & (reactive_mvar > 0)
        reacts |= (voltage[1] > 0) & (values[model.vm] < self._options.under_voltage.threshold_pu)
        unsure = np.bincount(situation.island, reacts, size)[situation.island] > 0
        other = reactive_mvar.sum() + voltage.sum() + amounts(model.angle_excess).sum()
        other += unbalanced_mw[~situation.overfed].sum()
        overloaded = np.concatenate(
            (
                grid.branches.component[model.rated][amounts(model.flow_excess) > 0],
                grid.buses.component[model.stations][amounts(model.station_excess) > 0],
            )
        )
        above_mw = base_mva * values[model.segment].reshape(-1, model.width).sum(axis=1)
        return Outcome(
            unit_mw=np.minimum(situation.floor_mw + above_mw, situation.ceiling_mw),
            load_allowed=allowed,
            overloaded=overloaded,
            unsure=unsure,
            other_excess_mw=float(other),
            vm_pu=np.where(control.steered, values[model.vm], np.nan),
            voltage=values[model.vm] * np.exp(1j * values[model.va]),
            regulated_mvar=base_mva * values[model.reactive],
        )


def _angles_without_load(grid: Grid) -> Floats:
    """A start at which transformers that turn the phase by 30 or 150 degrees carry nothing."""
    branches, size = grid.branches, len(grid.buses)
    if not branches.shift_rad.any():
        return np.zeros(size)
    weight = np.abs(branches.susceptance_pu) * grid.components.in_service[branches.component]
    ends = gather(branches.from_bus, size) - gather(branches.to_bus, size)
    laplacian = ends @ sparse.diags_array(weight) @ ends.T
    grounded = laplacian + sparse.diags_array(1e-10 * laplacian.diagonal() + 1e-12)
    return np.asarray(splu(sparse.csc_array(grounded)).solve(ends @ (weight * branches.shift_rad)))

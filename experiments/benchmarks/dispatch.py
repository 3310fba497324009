"""Optimal dispatch on IEEE 118 after outages, beside pandapower's optimal flows."""

import copy
import statistics
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandapower as pp
import pandapower.networks
from pandapower.auxiliary import OPFNotConverged

import desim
from benchmarks.timing import Row, best_s
from desim.oracle.ac import AcOracle
from desim.oracle.dispatch import dispatcher_for
from desim.oracle.lossless import DcOracle

# Lines whose loss splits nothing off, since pandapower would leave an island out. The last two
# states need shedding.
OUTAGES = ([20], [45, 100], [3, 60, 130], [28, 75, 110, 150], [87, 111, 156], [13, 51, 92])
RATING_FACTOR, LEAST_RATING_MVA = 1.5, 30.0
SHED_PER_MWH = 1000.0


def rated_net():
    net = pandapower.networks.case118()
    pp.runpp(net)
    least_ka = LEAST_RATING_MVA / np.sqrt(3) / net.bus.vn_kv[net.line.from_bus].to_numpy()
    net.line["max_i_ka"] = np.maximum(RATING_FACTOR * net.res_line.i_ka, least_ka)
    net.line["max_loading_percent"] = 100.0
    return net


def with_shedding(net):
    """pandapower sheds by paying each load for what it takes."""
    net = copy.deepcopy(net)
    net.load = net.load.assign(controllable=True, min_p_mw=0.0, max_p_mw=net.load.p_mw)
    net.load = net.load.assign(min_q_mvar=net.load.q_mvar, max_q_mvar=net.load.q_mvar)
    pp.create_poly_costs(net, net.load.index, "load", cp1_eur_per_mw=-SHED_PER_MWH)
    return net


def ours_s(net, oracle_type, objective="cost") -> float:
    oracle = oracle_type(desim.read_grid(net))
    dispatcher = dispatcher_for(oracle, objective=objective)

    def work():
        for lines in OUTAGES:
            oracle.reset()
            for line in lines:
                oracle.conditions.connected[oracle.grid.find(f"line:{line}")] = False
            oracle.solve()
            if dispatcher.solve() is None:
                raise RuntimeError(f"no plan without the lines {lines}")

    return best_s(work) / len(OUTAGES)


def peer_s(net, run) -> float:
    """The mean over the states in which it converges."""
    net, times_s = copy.deepcopy(net), []
    for lines in OUTAGES:
        net.line["in_service"] = ~net.line.index.isin(lines)
        with suppress(OPFNotConverged):
            times_s.append(best_s(lambda: run(net), rounds=2))
    return statistics.fmean(times_s)


def measure() -> Iterable[Row]:
    net = rated_net()
    linear = copy.deepcopy(net)
    linear.poly_cost["cp2_eur_per_mw2"] = 0.0
    for costs, case in ("linear", linear), ("quadratic", net):
        what, dc_s = f"DC shedding, IEEE 118, {costs} costs", ours_s(case, DcOracle)
        yield Row(what, dc_s, peer_s(with_shedding(case), pp.rundcopp), "rundcopp, shedding", 40)
        yield Row(what, dc_s, peer_s(case, pp.rundcopp), "rundcopp, loads fixed", 40)
    change_s, fixed_s = ours_s(net, DcOracle, "change"), peer_s(net, pp.rundcopp)
    yield Row("DC shedding, IEEE 118, least change", change_s, fixed_s, "rundcopp, loads fixed", 40)
    ac_s = ours_s(net, AcOracle)
    yield Row("AC optimal flow, IEEE 118", ac_s, peer_s(net, pp.runopp), "runopp", 10)

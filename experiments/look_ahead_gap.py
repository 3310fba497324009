"""How much more energy each repair policy loses than the best order, on small damage sets.

python experiments/look_ahead_gap.py [--sets 50] [--seed 1]

One crew mends 8 components of IEEE 118, each in exactly its mean time. Damage that is drawn from
the whole grid seldom cuts off load, so each set is drawn from one neighbourhood. A set in which
even the best order loses nothing has no relative gap, and another is drawn.
"""

import argparse

import networkx as nx
import numpy as np
from scipy import stats

import desim

DAMAGED, NEIGHBOURHOOD = 8, 6
POLICIES = ["best_order", "look_ahead", "load_per_hour", "largest_load", "shortest_repair", "fifo"]
CASES = {
    "grid alone": {},
    "with travel": {"repair": {"teams": {"one": {"speed_km_h": 30}}}},
    "with control centres": {"communication": {"without_control": "disconnect", "battery_h": 0}},
}


def draw_damage(grid, rng, with_centres):
    """Buses near a random one, their branches and their centres, with times from 2 to 24 h."""
    ids, branches = grid.components.ids, grid.branches
    graph = nx.MultiGraph()
    graph.add_edges_from(zip(branches.from_bus, branches.to_bus, branches.component, strict=True))
    near = list(nx.bfs_tree(graph, rng.integers(len(graph))))[:NEIGHBOURHOOD]
    buses = [ids[grid.buses.component[bus]] for bus in near]
    pool = buses + sorted({ids[key] for _, _, key in graph.edges(near, keys=True)})
    pool += [bus.replace("bus", "communication") for bus in buses if with_centres]
    names = rng.choice(pool, DAMAGED, replace=False)
    return dict(zip(names.tolist(), rng.uniform(2, 24, DAMAGED).tolist(), strict=True))


def energies_mwh(grid, hours, tables):
    repair = {"distribution": "fixed", **tables.get("repair", {"crews": 1})}
    scenario = desim.Scenario(
        horizon_h=1000,
        grid={"source": grid, "flow": "copperplate", "km_per_unit": 25},
        initial=[{"fail": list(hours)}],
        outages={"defaults": {name: {"mttr_h": time_h} for name, time_h in hours.items()}},
        **(tables | {"repair": repair}),
    )
    result = desim.compare(scenario, {"repair.policy": POLICIES}, replications=1, workers=1)
    return result.replications.energy_not_served_mwh.to_numpy()


def gaps(grid, tables, sets, rng):
    """By set and policy, the excess over the best order as a share of it."""
    found = []
    while len(found) < sets:
        hours = draw_damage(grid, rng, "communication" in tables)
        best_mwh, *others_mwh = energies_mwh(grid, hours, tables)
        if best_mwh > 0:
            found.append(np.array(others_mwh) / best_mwh - 1)
    return np.array(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    grid = desim.read_grid("pandapower:case118")
    print("| Case | Policy | Mean gap (95% interval) | Least | Largest | Sets without a gap |")
    print("|---" * 6 + "|")
    for case, tables in CASES.items():
        found = gaps(grid, tables, options.sets, np.random.default_rng(options.seed))
        for policy, gap in zip(POLICIES[1:], found.T, strict=True):
            half = stats.t.ppf(0.975, len(gap) - 1) * stats.sem(gap)
            print(
                f"| {case} | `{policy}` | {gap.mean():.2%} ± {half:.2%} | {gap.min():.1%} "
                f"| {gap.max():.1%} | {np.count_nonzero(gap < 1e-9)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()

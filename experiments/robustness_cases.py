"""The three cases of Wu, Li and Li (2022) on IEEE 118, ours beside the paper's.

python experiments/robustness_cases.py cases      # Figures 7 to 9 and Table IV
python experiments/robustness_cases.py readings   # the same cases under other readings of the paper
python experiments/robustness_cases.py attack     # how often the cyberattack ends in a blackout
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import desim
from desim.measures.robustness import Weights, robustness

CASES = {"tree-fall": 7, "cyberattack": 8, "area-split": 9}
NODES, RESPONSE_H, END_H = 237, 5, 5.5
TABLE_IV = {
    "coupled_islands": ("Islands", 1, 1, 2),
    "power": ("Load supplied", 0.9041, 0.7713, 0.9946),
    "mean_damage": ("Mean damage", 0.0021, 0.0024, 0.0074),
    "working_node_fraction": ("Working nodes", 0.9747, 0.7975, 0.9916),
    "average_connectivity_ratio": ("Average connectivity", 0.9910, 1, 0.5902),
    "modularity": ("Modularity", 0, 0, 0.4198),
    "largest_component_fraction": ("Largest component", 1, 1, 0.6962),
    "robustness": ("R", 0.9493, 0.8781, 0.8478),
}
# From the paper's text: the load and the working nodes from each of these times on.
PAPER_STEPS = {
    "tree-fall": ([0, 5], [0.2276, 0.9141], [70 / NODES, 231 / NODES]),
    "cyberattack": ([0, 2, 5], [1, 0.3112, 0.7713], [1, 61 / NODES, 190 / NODES]),
    "area-split": ([0, 5], [1, 0.9946], [1, 235 / NODES]),
}
REACTIVE, OPTIMAL = {"automatic_dispatch.reactive_trips": True}, {"grid.dispatch": "optimal"}
READINGS = {
    "As bundled": {},
    "Reactive limits trip too": REACTIVE,
    "Optimal intact dispatch": OPTIMAL,
    "Both of these": REACTIVE | OPTIMAL,
    "The usual balance in place of S8": {"automatic_dispatch": None},
    "A trip opens the unit alone": {"automatic_dispatch.opens": "unit"},
    "No redundant control links": {"communication.redundant_fraction": 0},
    "Another communication network": {"communication.seed": 1},
    "Mitigation sheds in steps of 5%": {"control.shedding": "steps"},
}
ATTACKS = {"As bundled": ({}, 1), "I^N = 0.5": ({"damage.congestion_intensity": 0.5}, 0.2)}


def print_table(header, rows):
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()


def interval(estimate, always=False):
    """By default, a value that is the same in all replications stands alone."""
    mean, low, high = (f"{estimate[key]:.4f}" for key in ("mean", "low", "high"))
    return f"{mean} ({low} to {high})" if always or estimate["stderr"] > 1e-9 else mean


def supplied(unserved):
    turned = {"mean": "mean", "low": "high", "high": "low"}
    return {key: 1 - unserved[other] for key, other in turned.items()} | {"stderr": unserved.stderr}


def run(case, settings, replications, seed, **more):
    scenario = desim.load(f"ieee118-{case}", settings)
    result = desim.run(scenario, replications=replications, seed=seed, workers=1, **more)
    for warning in result.warnings if replications > 1 else ():
        print(f"{case}: {warning}")
    return result


def draw(case, result, out):
    figure = Figure(figsize=(13, 4), layout="constrained")
    service, topology, damage = figure.subplots(1, 3)
    panels = {"power": service, "working_node_fraction": service, "mean_damage": damage}
    curves, colours = result.curves(END_H), {}
    for name, (label, *printed) in list(TABLE_IV.items())[1:]:
        axes, curve = panels.get(name, topology), curves[curves.curve == name]
        (line,) = axes.step(curve.time_h, curve["mean"], where="post", label=label)
        colour = colours[name] = line.get_color()
        axes.fill_between(curve.time_h, curve.low, curve.high, step="post", fc=colour, alpha=0.2)
        axes.plot(END_H, printed[list(CASES).index(case)], "o", color=colour, fillstyle="none")
    times_h, *steps = PAPER_STEPS[case]
    for name, values in zip(("power", "working_node_fraction"), steps, strict=True):
        service.step([*times_h, END_H], [*values, values[-1]], ":", where="post", c=colours[name])
    for axes in (service, topology, damage):
        top = 1.2 * axes.get_ylim()[1] if axes is damage else 1.05
        axes.set(xlabel="Ticks", ylim=(-0.03 * top, top))
        axes.legend(loc="best")
    figure.suptitle(f"{case}: our mean and 95% interval; the paper's figures dotted or as circles")
    figure.savefig(out / f"robustness_figure_{CASES[case]}.png", dpi=120)


def cases(arguments):
    columns = []
    for number, case in enumerate(CASES, 1):
        result = run(case, {}, arguments.replications or 100, arguments.seed)
        draw(case, result, arguments.out)
        ours = dict(result.summary.iterrows())
        ours["power"] = supplied(ours["final_unserved_fraction"])
        paper = {name: row[number] for name, row in TABLE_IV.items()}
        inputs = ("modularity", "average_connectivity_ratio", "mean_damage", "power")
        weights = Weights(1 / 3, 1 / 3, 0.5, 0.5, "power_of_damage")
        by_equation = robustness(weights, *(paper[name] for name in inputs))
        least = interval(supplied(ours["peak_unserved_fraction"]))
        columns.append([least, *(interval(ours[name]) for name in TABLE_IV)])
        before = PAPER_STEPS[case][1][-2]
        columns.append([f"{value:g}" for value in (before, *paper.values())])
        columns[-1][-1] += f"; by (27) {by_equation:.4f}"
    labels = ["Least load supplied", *(row[0] for row in TABLE_IV.values())]
    header = ["", *(heading for case in CASES for heading in (case, "Paper"))]
    print_table(header, zip(labels, *columns, strict=True))


def readings(arguments):
    """Without the random failures of the ticks, one replication says all."""
    certain = {"damage.overload_scale": 0, "congestion.scale": 0}

    def row(name, settings):
        cells = [name]
        for case in ("tree-fall", "area-split"):
            result = run(case, settings | certain, 1, arguments.seed, events="all")
            if case == "tree-fall":
                events = result.events
                wave = events.component[(events.kind == "opened") & (events.generation == 1)]
                branches = wave.str.match("line|trafo").sum()
                cells.append(f"{branches} + {len(wave) - branches}")
            served = result.curves(END_H).query("curve == 'power'")["mean"]
            cells += [f"{served.iloc[0]:.3f}", f"{served.iloc[-1]:.3f}"]
        return cells

    header = ["Reading", "First wave, branches + generators"]
    header += [f"{case}, {when}" for case in ("Tree fall", "Split") for when in ("before", "after")]
    paper = ["The paper", "16 + 5", "0.228", "0.904", "1.000", "0.995"]
    print_table(header, [paper, *(row(*reading) for reading in READINGS.items())])


def attack(arguments):
    rows = []
    for name, (settings, share) in ATTACKS.items():
        count = round(share * (arguments.replications or 1000))
        result = run(
            "cyberattack", settings | {"horizon_h": RESPONSE_H - 0.5}, count, arguments.seed
        )
        lost = result.replications.peak_unserved_fraction
        chance = interval(result.summary.loc["blackout"], always=True)
        cells = (count, chance, f"{1 - lost.max():.3f}")
        rows.append([name, *map(str, cells), str(lost.idxmax())])
    header = ["Attack", "Runs", "Chance of a blackout", "Least load supplied", "In replication"]
    print_table(header, rows)


def main():
    parts = {part.__name__: part for part in (cases, readings, attack)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=parts, default="cases")
    parser.add_argument("-n", "--replications", type=int, help="100 a case, or 1,000 attacks")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()

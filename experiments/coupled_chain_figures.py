"""Figures 5 to 8 of Rahnamay-Naeini and Hayat, each as a picture and a table.

python experiments/coupled_chain_figures.py --out results

The paper gives 186 components and d = 0.4 for Figures 6b and 7a, and 20 components and s = 1.1 for
Figure 8. All other values are chosen here, so the figures agree with the paper's in kind only.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from desim import exact

SIZE, DEPENDENCY, EXPONENT = 186, 0.4, 1.1
STOP, SPREAD = 0.4, 0.3
ZIPF = exact.zipf_stop(EXPONENT, SIZE)
# The bowl has no value at 0 failures, so it repeats that at 1.
UNRELIABLE_SPREAD = 1 - np.concatenate((ZIPF[1:2], ZIPF[1:]))
LOG_LOG, LOG_Y = {"xscale": "log", "yscale": "log"}, {"yscale": "log"}


def alone(stop, size=SIZE):
    return exact.coupled_chain(stop, 0, 1, size).power


def coupled(stop, spread):
    return exact.coupled_chain(stop, spread, DEPENDENCY, SIZE)


def panels():
    """For each: its name, what it shows, how its axes are scaled, and its curves."""
    bowls = {f"s = {s}": exact.zipf_stop(s, SIZE) for s in (1.1, 1.5, 2, 3)}
    yield "5a", "stop probability", {}, bowls
    humps = {
        f"first = {first}, floor = {floor}": exact.hump_stop(SIZE, first=first, floor=floor)
        for first, floor in ((0.6, 0.02), (0.4, 0.005), (0.2, 0.001))
    }
    yield "5b", "stop probability", {}, humps

    curves = {
        "reliable grid alone": alone(STOP),
        "unreliable grid alone": alone(ZIPF),
        "reliable grid and communication": coupled(STOP, SPREAD).power,
    }
    yield "6a", "probability of a power cascade", {**LOG_Y, "ylim": (1e-20, 1)}, curves
    chains = {
        "unreliable grid, reliable communication": coupled(ZIPF, SPREAD),
        "both unreliable": coupled(ZIPF, UNRELIABLE_SPREAD),
    }
    curves = {"unreliable grid alone": alone(ZIPF)} | {n: c.power for n, c in chains.items()}
    yield "6b", "probability of a power cascade", LOG_LOG, curves

    chains["reliable grid, unreliable communication"] = coupled(STOP, UNRELIABLE_SPREAD)
    curves = {name: chain.communication for name, chain in chains.items()}
    yield "7a", "probability of a communication cascade", {**LOG_LOG, "ylim": (1e-6, 1)}, curves
    curves = {f"q = {q}": coupled(exact.hump_stop(SIZE), q).power for q in (0, 0.3, 0.6, 0.9)}
    yield "7b", "probability of a power cascade", {**LOG_LOG, "ylim": (1e-6, 1)}, curves

    size, stop, spread = 20, 0.6, 0.9
    law = alone(exact.zipf_stop(EXPONENT, size), size)
    fit = exact.fit_dependency(law, stop, spread, size)
    found = fit.chain.dependency[:size]  # the last has no effect
    mean = np.nanmean(found)
    print(f"Figure 8: sizes below {size} are within {fit.largest_error:.2%} of Zipf's law")
    print(f"Size {size} has {fit.chain.power[size]:.4f}, against {law[size]:.4f}")
    print(f"The mean of d(1) to d({size - 1}) is {mean:.3f}; the paper has 0.27")
    curves = {
        "Zipf's law": law,
        "fitted d(y)": fit.chain.power,
        f"d = {mean:.2f}": exact.coupled_chain(stop, spread, mean, size).power,
    }
    yield "8a", "probability of a power cascade", LOG_LOG, curves
    yield "8b", "d(y)", {}, {"fitted d(y)": found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results"))
    folder = parser.parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    figures = {}
    for name, shown, scales, curves in panels():
        table = pd.DataFrame(curves).rename_axis("failures").iloc[1:]
        table.to_csv(folder / f"coupled-chain-figure-{name}.csv")
        figure = figures.setdefault(name[0], Figure(figsize=(11, 4), layout="constrained"))
        axes = figure.add_subplot(1, 2, len(figure.axes) + 1)
        for label, values in table.items():
            axes.plot(values, label=label)
        axes.set(title=f"Figure {name}", xlabel="failures", ylabel=shown, **scales)
        axes.legend()
    for number, figure in figures.items():
        figure.savefig(folder / f"coupled-chain-figure-{number}.png", dpi=150)
    print(f"Wrote {len(figures)} figures and their tables to {folder}")


if __name__ == "__main__":
    main()

"""Fit the coupled chain to one half of a study, and compare it with the other half.

python experiments/chain_from_study.py SCENARIO -n 2000 --set 'initial.1.random=2'
python experiments/chain_from_study.py results/a-stored-study
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import desim
from desim import exact

DRAWS = 1000


def study(arguments: argparse.Namespace) -> desim.Result:
    if Path(arguments.scenario).is_dir():
        return desim.open_result(arguments.scenario)
    settings = {}
    for assignment in arguments.set:
        key, _, value = assignment.partition("=")
        settings[key] = None if value == "none" else tomllib.loads(f"v = {value}")["v"]
    return desim.run(
        desim.load(arguments.scenario, settings),
        replications=arguments.replications,
        seed=arguments.seed,
        workers=arguments.workers,
    )


def noise(fit, cascades: int) -> np.ndarray:
    """The total variations that a sample would mostly stay below, were the chain the truth."""
    joint = fit.chain.joint
    random, found = np.random.default_rng(0), []
    for _ in range(DRAWS):
        apart = random.multinomial(cascades, joint.ravel()).reshape(joint.shape) / cascades - joint
        found.append([np.abs(view).sum() / 2 for view in (apart.sum(1), apart.sum(0), apart)])
    return np.quantile(found, 0.95, axis=0)


def draw(fit, other, path: Path) -> None:
    figure = Figure(figsize=(11, 4), layout="constrained")
    for axes, system, summed in zip(
        figure.subplots(1, 2), ("power", "communication"), (1, 0), strict=True
    ):
        for label, joint in (
            ("chain, first half", fit.chain.joint),
            ("second half", other.observed),
        ):
            axes.plot(
                joint.sum(axis=summed)[::-1].cumsum()[::-1], drawstyle="steps-pre", label=label
            )
        unit = "failures" if summed else "turns with a failure"
        axes.set(xlabel=f"{system} {unit}", ylabel="probability of as many or more", yscale="log")
        axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", help="a file, a bundled name, or the folder of a study")
    parser.add_argument("-n", "--replications", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=TOML_VALUE|none")
    parser.add_argument("--quiet-h", type=float)
    parser.add_argument("--out", type=Path, default=Path("results"))
    arguments = parser.parse_args()

    result = study(arguments)
    about, events = result.to_dict(), result.events
    if about["events"] != "all" or result.replications["error"].notna().any():
        parser.error("the study must have all events, and no replication that failed")
    half = about["replications"] // 2
    first, second = (
        exact.fit_chain(
            events[events["replication"] // half == k],
            half,
            quiet_h=arguments.quiet_h,
            horizon_h=about["horizon_h"],
        )
        for k in (0, 1)
    )
    print(first, *first.notes, sep="\n")
    for name in ("stop", "spread", "dependency"):
        print(f"\n{name}\n{getattr(first, name).head(10).round(4)}")
    distances = first.distance(second).assign(noise_95=noise(first, second.cascades))
    print(f"\nDistance to the {second.cascades:,} cascades of the other half")
    print(distances.round(4).to_string())
    draw(first, second, arguments.out / "chain-from-study.png")


if __name__ == "__main__":
    main()

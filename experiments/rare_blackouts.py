"""Rare blackouts: against exact chains, and the gain over plain sampling on RTS-79."""

import argparse
import time

from parallel_lines import ParallelLines

import desim

SYSTEMS = (
    ParallelLines(2, mttf_h=4500, mttr_h=5, horizon_h=200),
    ParallelLines(3, mttf_h=9000, mttr_h=8, horizon_h=8736),
    ParallelLines(3, mttf_h=2e5, mttr_h=1, horizon_h=100, rating_mva=52, overload_per_h=20 / 3),
    ParallelLines(4, mttf_h=1700, mttr_h=4, horizon_h=500),
    ParallelLines(3, mttf_h=1e5, mttr_h=8, horizon_h=3000),
    ParallelLines(5, mttf_h=1900, mttr_h=4, horizon_h=800),
)


def against_chains(runs: int, seed: int) -> None:
    print("lines  exact      estimate   relative error  errors off")
    for system in SYSTEMS:
        exact = system.solve(until_blackout=True)[0][-1]
        result = desim.blackout(
            system.scenario(), method="rare", replications=runs, seed=seed, events="none"
        )
        found = result.summary.loc["blackout"]
        print(
            f"{system.count:<6} {exact:.3e}  {found['mean']:.3e}  {found.stderr / exact:14.1%}  "
            f"{(found['mean'] - exact) / found.stderr:+10.1f}",
            *result.warnings,
            flush=True,
        )


def gain(runs: int, seed: int, fraction: float) -> None:
    """Plain sampling is timed on a few runs, and charged for as many as give the same error."""
    scenario = desim.load("rts79-network", {"blackout_fraction": fraction})

    def timed(method: str, count: int) -> tuple[desim.Result, float]:
        start_s = time.process_time()
        result = desim.blackout(scenario, method=method, replications=count, seed=seed, workers=1)
        return result, time.process_time() - start_s

    timed("plain", 2)  # compiles
    plain_s = (timed("plain", 202)[1] - timed("plain", 2)[1]) / 200
    result, rare_s = timed("rare", runs)
    found = result.summary.loc["blackout"]
    plain_runs = found["mean"] * (1 - found["mean"]) / found.stderr**2
    print(result, result.to_dict()["sampling"], sep="\n")
    print(f"{rare_s:.0f} s with the tuning. Plain: {plain_runs:.3g} runs of {plain_s * 1e3:.0f} ms")
    print(f"Gain in CPU time: {plain_runs * plain_s / rare_s:,.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["chains", "gain"])
    parser.add_argument("-n", type=int, default=20_000, help="replications")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--fraction", type=float, default=0.5, help="of demand, for the gain")
    arguments = parser.parse_args()
    if arguments.part == "chains":
        against_chains(arguments.n, arguments.seed)
    else:
        gain(arguments.n, arguments.seed, arguments.fraction)


if __name__ == "__main__":
    main()

"""Results as a person reads them in a terminal."""

from typing import TYPE_CHECKING, Any

from desim.cli.terminal import print_table, say
from desim.studies.digits import mean_and_interval

if TYPE_CHECKING:
    from desim.studies.flow import Flow

MOST_BRANCHES = 20
CAUSE_PREFIX = "energy_lost_to_"


def print_study(about: dict[str, Any]) -> None:
    say(
        f"{about['scenario']}: {about['replications']:,} replications of "
        f"{about['horizon_h']:,g} h, seed {about['seed']}"
    )
    if "variants" in about:
        _print_variants(about["variants"])
    else:
        _print_metrics(about["metrics"])
    say()
    say(
        f"A blackout is {about['blackout_fraction'] * 100:g}% or more of demand unserved. A run "
        "without one counts with the horizon in the mean time (a restricted mean)."
    )
    say(
        f"Failed replications: {about['failed_replications']:,}. Solver failures: "
        f"{about['solver_failures']:,}. Solver fallbacks: {about['solver_fallbacks']:,}."
    )


def _unit(estimate: dict[str, Any]) -> str:
    if "censored_fraction" in estimate:
        return f"{estimate['unit']} ({estimate['censored_fraction'] * 100:.4g}% censored)"
    return str(estimate["unit"])


def _print_metrics(metrics: dict[str, Any]) -> None:
    say()
    rows = [(name, *mean_and_interval(found), _unit(found)) for name, found in metrics.items()]
    print_table(["metric", "mean", "95% interval", "unit"], rows, right={1, 2})


def _print_variants(variants: list[dict[str, Any]]) -> None:
    for name in dict.fromkeys(name for variant in variants for name in variant["metrics"]):
        if name.startswith(CAUSE_PREFIX):
            continue
        rows = []
        for variant in (variant for variant in variants if name in variant["metrics"]):
            found, difference = variant["metrics"][name], ("", "")
            if variant is not variants[0] and name in variant["difference"]:
                difference = mean_and_interval(variant["difference"][name], sign="+")
            rows.append((variant["name"], *mean_and_interval(found), *difference, _unit(found)))
        say()
        header = [name, "mean", "95% interval", "less the first", "95% interval", "unit"]
        print_table(header, rows, right={1, 2, 3, 4})


def print_flow(flow: "Flow") -> None:
    say(
        f"{flow.served_mw:,.6g} of {flow.demand_mw:,.6g} MW served, in {flow.islands} "
        f"island{'s' * (flow.islands != 1)}"
    )
    for cause, lost_mw in flow.lost_mw.items():
        say(f"{lost_mw:,.6g} MW lost to {cause.replace('_', ' ')}")
    branches = flow.branches.dropna(subset="p_from_mw").assign(size=lambda t: t["p_from_mw"].abs())
    busiest = branches.sort_values(["loading", "size"], ascending=False).head(MOST_BRANCHES)
    if len(busiest):
        say()
        rows = [
            (str(name), f"{p_mw:,.3f}", f"{loading:.1%}" if loading >= 0 else "unrated")
            for name, p_mw, loading in busiest[["p_from_mw", "loading"]].itertuples()
        ]
        print_table(["branch", "p_from_mw", "loading"], rows, right={1, 2})
        if len(branches) > len(busiest):
            say(f"The {len(busiest)} most loaded of {len(branches):,}; --json gives all.")
    for note in flow.notes:
        say(f"Note: {note}")

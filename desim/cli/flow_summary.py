"""One solve as a person reads it in a terminal."""

from desim.cli.terminal import print_table, say
from desim.studies.flow import Flow

MOST_BRANCHES = 20


def print_flow(flow: Flow) -> None:
    say(
        f"{flow.served_mw:,.6g} of {flow.demand_mw:,.6g} MW served, in {flow.islands} "
        f"island{'s' * (flow.islands != 1)}"
    )
    for cause, lost_mw in flow.lost_mw.items():
        say(f"{lost_mw:,.6g} MW lost to {cause.replace('_', ' ')}")
    if flow.cost_per_h is not None:
        say(f"The dispatch costs {flow.cost_per_h:,.2f} an hour")
    if "vm_pu" in flow.buses and (live := flow.buses["vm_pu"][flow.buses["vm_pu"] > 0]).size:
        say(f"Voltages run from {live.min():.4f} pu at {live.idxmin()!s} to {live.max():.4f} pu")
    short = flow.buses[flow.buses["served_mw"] < flow.buses["demand_mw"]]
    if len(short):
        say()
        most = (short["served_mw"] - short["demand_mw"]).sort_values().index[:MOST_BRANCHES]
        table = short.loc[most, ["demand_mw", "served_mw"]]
        rows = [(bus, f"{need:,.3f}", f"{got:,.3f}") for bus, need, got in table.itertuples()]
        print_table(["bus", "demand_mw", "served_mw"], rows, right={1, 2})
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

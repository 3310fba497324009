"""Grids small enough to work out on paper, written as MATPOWER cases."""

import tempfile
from pathlib import Path

import desim


def case_text(loads, units, lines):
    """loads: {bus: MW}. units: (bus, MW, max MW), the first the reference.

    lines: (from, to, rating), or with a reactance as the fourth value.
    """
    buses = sorted({*loads, *(u[0] for u in units), *(end for line in lines for end in line[:2])})
    kinds = {unit[0]: 2 for unit in units} | {units[0][0]: 3}
    rows = {
        "bus": [
            f"{b} {kinds.get(b, 1)} {loads.get(b, 0)} 0 0 0 1 1 0 230 1 1.1 0.9" for b in buses
        ],
        "gen": [f"{bus} {p} 0 999 -999 1 100 1 {p_max} 0" for bus, p, p_max in units],
        "branch": [
            f"{a} {b} 0 {x[0] if x else 0.1} 0 {rating} 0 0 0 0 1 -360 360"
            for a, b, rating, *x in lines
        ],
    }
    tables = "".join(f"mpc.{name} = [\n" + ";\n".join(r) + "\n];\n" for name, r in rows.items())
    return "function mpc = small\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + tables


def small_grid(loads, units, lines):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "small.m"
        path.write_text(case_text(loads, units, lines))
        return desim.read_grid(path)


def parallel_lines(count, rating, load=100):
    """One unit at bus 1 feeds a load at bus 2."""
    return small_grid({2: load}, [(1, load, 2 * load)], [(1, 2, rating)] * count)


def star(*loads):
    """Branch k joins the unit at bus 1 to the k-th load."""
    total = sum(loads)
    buses = range(2, len(loads) + 2)
    return small_grid(
        dict(zip(buses, loads, strict=True)), [(1, total, 2 * total)], [(1, b, 0) for b in buses]
    )


def scenario(grid, horizon_h=100, flow="dc", grid_keys=None, **tables):
    keys = {"source": grid, "flow": flow, **(grid_keys or {})}
    return desim.Scenario(horizon_h=horizon_h, grid=keys, **tables)


def story(result, replication=0):
    """(time, component, kind) of each event."""
    events = result.events[result.events.replication == replication]
    return [(round(e.time_h, 9), e.component, e.kind) for e in events.itertuples()]


def once(scenario, seed=0):
    result = desim.run(scenario, replications=1, seed=seed)
    assert result.replications.error.isna().all()
    return result

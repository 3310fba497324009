"""Scenarios whose answers are known, and what the tests of studies share."""

import subprocess
import sys
import time

import pandas as pd
import pytest
from markov import Chain, absorbing
from small_grids import case_text, parallel_lines, scenario

from desim.cli import main

STUDY = """\
format = 1
horizon_h = 100

[grid]
source = "grid.m"

[outages]
table = "outages.csv"

[overload]
rate_per_h = 1.5

[repair]
crews = 1
"""


def write_study(folder):
    """Three lines in parallel, which overload each other. Returns the scenario file."""
    folder.mkdir(exist_ok=True)
    (folder / "grid.m").write_text(case_text({2: 100}, [(1, 100, 200)], [(1, 2, 52)] * 3))
    rows = "".join(f"branch:{number},40,2\n" for number in (1, 2, 3))
    (folder / "outages.csv").write_text("component,mttf_h,mttr_h\n" + rows)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def redundant_lines(count, mttf_h, mttr_h, horizon_h, **tables):
    """The load is lost when all lines are down. Returns the scenario and the exact probability."""

    def moves(down):
        yield (count - down) / mttf_h, down + 1
        if down:
            yield 1 / mttr_h, down - 1

    study = scenario(
        parallel_lines(count, 0),
        horizon_h,
        outages={"defaults": {"line": {"mttf_h": mttf_h, "mttr_h": mttr_h}}},
        **{"repair": {"crews": 1}, **tables},
    )
    chain = Chain(0, absorbing(moves, lambda down: down == count))
    return study, chain.at(horizon_h, lambda down: down == count)


def assert_same_tables(one, other):
    for name in ("replications", "events", "summary"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def command(capsys, *arguments):
    """The exit code, standard output and standard error of `desim ARGUMENTS`."""
    with pytest.raises(SystemExit) as stop:
        main([*map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


def start_command(*arguments, **options):
    return subprocess.Popen([sys.executable, "-m", "desim", *map(str, arguments)], **options)


def wait_until(condition, most_s=240):
    deadline_s = time.monotonic() + most_s
    while not condition():
        assert time.monotonic() < deadline_s, "gave up waiting"
        time.sleep(0.01)


def finished_chunks(folder):
    return len(list(folder.glob("replications/part-*")))

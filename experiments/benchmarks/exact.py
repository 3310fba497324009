"""Exact inference beside pyAgrum, its memory for 12 lines, and the growth of the coupled chain."""

import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyagrum

from benchmarks.timing import Row, best_s, time_and_peak
from desim import exact

PAPER = "series(parallel(series(5-4, 4-11), 5-11), 11-12)", 1e-4, 1.2, 1.5
EVIDENCE = {300: {"5-4": "outaged", "system": "overloaded"}, 800: {"system": "outaged"}}
STEPS = 1000

# With repair this diagram reaches all 3 ** 12 states, and the last evidence is at the last step.
TWELVE_LINES = """
from desim import exact
text = "series(" + ", ".join(f"parallel(a{k}, b{k})" for k in range(6)) + ")"
model = exact.diagram(text, 1e-4, 1.2, 1.5, repair_per_h=%r)
model.smooth({300: {"a0": "outaged"}, 1000: {"system": "outaged"}}, until_h=1000)
"""


def measure() -> Iterable[Row]:
    yield _paper()
    for name, repair_per_h in (("no repair", 0.0), ("repair", 0.1)):
        time_s, peak_mb = time_and_peak(sys.executable, "-c", TWELVE_LINES % repair_per_h)
        what = f"Smooth 12 lines over 1,000 steps, {name} ({time_s:.3g} s): peak memory"
        yield Row(what, peak_mb, 2000, "the limit", 1, "MB")
    half_s, whole_s = _chain_s(2500), _chain_s(5000)
    what = "Coupled chain, joint sizes, 5,000 components"
    yield Row(what, whole_s, 4 * half_s, "4 times the cost of 2,500", 0.8)


def _paper() -> Row:
    """desim starts from the text. pyAgrum has its network, and one thread."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.bifxml")
        exact.diagram(*PAPER).export(path, steps=STEPS)
        network = pyagrum.loadBN(str(path))
    pyagrum.setNumberOfThreads(1)
    nodes = ("5-11", "11-12")
    wanted = [f"{node}@{step}" for step in range(100, STEPS + 1, 100) for node in nodes]
    seen = {f"{n}@{step}": state for step, some in EVIDENCE.items() for n, state in some.items()}

    def ours():
        return exact.diagram(*PAPER).smooth(EVIDENCE, until_h=STEPS)

    def theirs(method):
        inference = method(network)
        inference.setEvidence(seen)
        inference.setTargets(set(wanted))
        inference.makeInference()
        return [inference.posterior(name).tolist() for name in wanted]

    expected = ours().loc[100::100, list(nodes)].to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(theirs(pyagrum.LazyPropagation), expected, atol=1e-8)
    peer_s, name = min(
        (best_s(lambda method=method: theirs(method), rounds=2), method.__name__)
        for method in (pyagrum.LazyPropagation, pyagrum.ShaferShenoyInference)
    )
    return Row(
        "Smooth the four-line example, 1,000 steps", best_s(ours), peer_s, f"pyAgrum {name}", 10
    )


def _chain_s(size: int) -> float:
    stop = exact.zipf_stop(1.1, size)
    return best_s(lambda: exact.coupled_chain(stop, 0.5, 0.4, size).joint, rounds=3)

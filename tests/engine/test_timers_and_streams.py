import gc
import math

import numpy as np
import pytest
from scipy import stats

from desim.engine.activities import Activities
from desim.engine.clock import Clock, Processes
from desim.engine.state import State
from desim.engine.streams import Streams
from desim.engine.timers import Delay

OWNERS = [f"owner {n}" for n in range(20_000)]


def engine(delay=None, owners=OWNERS):
    state, clock = State(), Clock()
    streams = Streams(state)
    activities = Activities(clock, streams, state)
    activity = activities.add("test", owners, lambda owner: None, delay or Delay())
    activities.freeze()
    streams.begin(1, 0)
    return clock, activity, activities.table.values[0, 1:]


def draws(seed, replication, purpose="p", owners=OWNERS):
    streams = Streams(State())
    streams.begin(seed, replication)
    return streams.stream(purpose, owners)


@pytest.mark.parametrize(
    ("delay", "reference"),
    [
        (Delay(), stats.expon(scale=7)),
        (Delay("weibull", 2.5), stats.weibull_min(2.5, scale=7 / math.gamma(1.4))),
        (Delay("lognormal", 0.8), stats.lognorm(0.8, scale=7 * math.exp(-0.32))),
    ],
)
def test_delays_have_their_distribution_and_mean(delay, reference):
    _, activity, due_h = engine(delay)
    activity.start_all(np.full(len(OWNERS), 7.0))
    assert reference.mean() == pytest.approx(7)
    assert stats.kstest(due_h, reference.cdf).pvalue > 1e-3


def test_a_fixed_delay_is_exact():
    _, activity, due_h = engine(Delay("fixed"), ["a"])
    activity.start(0, 49.0)
    assert due_h[0] == 49


def test_a_rate_that_changes_and_pauses_gives_the_integrated_hazard():
    clock, activity, due_h = engine()
    completed_h = np.full(len(OWNERS), np.inf)
    for start_h, end_h, rate in [(0, 1, 0.2), (1, 3, 0.0), (3, np.inf, 1.5)]:
        clock.advance_to(start_h)
        activity.set_rates(np.full(len(OWNERS), rate))
        completed_h = np.minimum(completed_h, np.where(due_h < end_h, due_h, np.inf))
    hazard = 0.2 * np.minimum(completed_h, 1) + 1.5 * np.maximum(completed_h - 3, 0)
    assert stats.kstest(hazard, "expon").pvalue > 1e-3


def test_streams_are_uniform_and_unrelated_across_every_part_of_the_key():
    first = draws(1, 2)
    columns = [
        first.uniforms(),
        first.uniforms(),
        draws(2, 1).uniforms(),
        draws(1, 3).uniforms(),
        draws(2, 2).uniforms(),
        draws(1, 2, "q").uniforms(),
    ]
    columns.append(np.roll(columns[0], 1))
    assert all(stats.kstest(column, "uniform").pvalue > 1e-3 for column in columns)
    correlations = np.corrcoef(columns) - np.eye(len(columns))
    assert np.abs(correlations).max() < 4 / math.sqrt(len(OWNERS))


def test_a_draw_goes_by_the_owners_name_not_its_place():
    assert draws(1, 0, owners=["a", "b"]).uniform(1) == draws(1, 0, owners=["b"]).uniform(0)


def test_a_process_starts_at_its_first_message_and_reads_all_in_order():
    clock, seen = Clock(), []

    def life(owner):
        seen.append((owner, "started"))
        while True:
            message = yield processes.receive(owner)
            seen.append((owner, message))
            if message == "pass on":
                processes.send(2, "first")
                processes.send(2, "second")

    processes = Processes(clock, life)
    processes.send(1, "pass on")
    assert seen == [(1, "started"), (1, "pass on"), (2, "started"), (2, "first"), (2, "second")]


def test_a_long_run_leaves_nothing_on_the_calendar():
    clock = Clock()

    def life(owner):
        while True:
            yield processes.receive(owner)

    processes = Processes(clock, life)
    gc.collect()
    before = len(gc.get_objects())
    for hour in range(20_000):
        clock.advance_to(float(hour))
        processes.send(0, None)
    assert clock.env.peek() == math.inf
    assert len(gc.get_objects()) - before < 100

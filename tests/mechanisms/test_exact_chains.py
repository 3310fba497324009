"""Small systems against Markov chains that are written out here, with no desim code in them."""

import pytest
from markov import Chain, absorbing, assert_agrees
from small_grids import parallel_lines, scenario, star

import desim

FAILURE, REPAIR, OVERLOAD, AGEING, HORIZON_H = 0.05, 0.5, 1.5, 0.01, 40


def lines_with_one_crew(rating, breakdown):
    """The state is the number of three equal lines that are down."""

    def loading(down):
        return 100 / (3 - down) / rating

    def settle(down):
        return 3 if down < 3 and loading(down) > breakdown else down

    def failure_rate(down):
        if down == 3:
            return 0
        return (3 - down) * (FAILURE + AGEING + OVERLOAD * max(0, loading(down) - 1))

    def moves(down):
        if down < 3:
            yield failure_rate(down), settle(down + 1)
        if down:
            yield REPAIR, settle(down - 1)

    study = scenario(
        parallel_lines(3, rating),
        HORIZON_H,
        outages={"defaults": {"line": {"mttf_h": 1 / FAILURE, "mttr_h": 1 / REPAIR}}},
        overload={"rate_per_h": OVERLOAD, "ageing_per_h": AGEING, "breakdown_loading": breakdown},
        repair={"crews": 1},
    )
    return study, moves, failure_rate


@pytest.mark.parametrize("breakdown", [float("inf"), 2.0])
def test_overload_and_one_crew(breakdown):
    study, moves, failure_rate = lines_with_one_crew(45, breakdown)
    result, chain = desim.run(study, replications=4000, seed=1, workers=1), Chain(0, moves)
    dark_h = chain.until(HORIZON_H, lambda down: down == 3)
    assert_agrees(result, "loss_of_load_h", dark_h)
    assert_agrees(result, "energy_not_served_mwh", 100 * dark_h)
    assert_agrees(result, "final_unserved_fraction", chain.at(HORIZON_H, lambda down: down == 3))
    if breakdown > 3:
        assert_agrees(result, "failures", chain.until(HORIZON_H, failure_rate))


def test_time_to_blackout_is_the_restricted_mean():
    study, moves, _ = lines_with_one_crew(52, float("inf"))
    result = desim.blackout(study, replications=6000, seed=2, workers=1)
    chain = Chain(0, absorbing(moves, lambda down: down == 3))
    assert_agrees(result, "blackout", chain.at(HORIZON_H, lambda down: down == 3))
    assert_agrees(result, "time_to_blackout_h", chain.until(HORIZON_H, lambda down: down < 3))
    censored = result.replications.time_to_blackout_h.isna().mean()
    assert 0 < censored == result.to_dict()["metrics"]["time_to_blackout_h"]["censored_fraction"]


def test_a_warm_up_reaches_the_steady_state():
    study, moves, _ = lines_with_one_crew(45, float("inf"))
    steady = desim.load(study, {"horizon_h": 0.5, "steady_state": {}})
    result = desim.run(steady, replications=2500, seed=3, workers=1)
    assert_agrees(result, "loss_of_load_h", 0.5 * Chain(0, moves).steady(lambda down: down == 3))
    events = result.events
    assert events.time_h.min() == 0
    assert (events.parent.dropna() < events.event[events.parent.notna()]).all()


def test_independent_components_start_in_the_exact_steady_state():
    outages = {"defaults": {"line": {"mttf_h": 30, "mttr_h": 10}}}
    study = scenario(star(10, 30), 1e-6, outages=outages, repair={}, steady_state={})
    result = desim.run(study, replications=5000, seed=4, workers=1)
    assert_agrees(result, "peak_unserved_mw", 40 * 10 / (30 + 10))
    assert result.replications.failures.sum() == 0


@pytest.mark.parametrize("policy", ["fifo", "largest_load"])
def test_policies_with_one_crew(policy):
    """The state is the queue, with the line under repair at its head."""
    loads, failure, repairs = (10, 30, 60), 0.15, (0.25, 0.5, 0.4)

    def moves(queue):
        for line in {0, 1, 2} - set(queue):
            yield failure, (*queue, line)
        if queue:
            rest = queue[1:]
            if policy == "largest_load":
                rest = tuple(sorted(rest, reverse=True))
            yield repairs[queue[0]], rest

    defaults = {
        f"branch:{k + 1}": {"mttf_h": 1 / failure, "mttr_h": 1 / repairs[k]} for k in range(3)
    }
    study = scenario(
        star(*loads), 100, outages={"defaults": defaults}, repair={"crews": 1, "policy": policy}
    )
    result = desim.run(study, replications=3000, seed=5, workers=1, events="none")
    exact = Chain((), moves).until(100, lambda queue: sum(loads[line] for line in queue))
    assert_agrees(result, "energy_not_served_mwh", exact, precision=0.005)


def test_substations_and_generators_fail_too():
    defaults = {"substation": {"mttf_h": 50, "mttr_h": 5}, "generator": {"mttf_h": 20, "mttr_h": 4}}
    study = scenario(star(10), 50, outages={"defaults": defaults}, repair={}, steady_state={})
    result = desim.run(study, replications=3000, seed=6, workers=1)
    assert_agrees(result, "loss_of_load_h", 50 * (1 - (50 / 55) ** 2 * 20 / 24))


def test_other_distributions_keep_the_long_run_availability():
    study = scenario(
        star(10),
        2000,
        outages={
            "distribution": "weibull",
            "shape": 3.0,
            "defaults": {"line": {"mttf_h": 30, "mttr_h": 10}},
        },
        repair={"distribution": "lognormal", "shape": 0.5},
        steady_state={},
    )
    result = desim.run(study, replications=200, seed=7, workers=1)
    assert_agrees(result, "loss_of_load_h", 2000 / 4, precision=0.01)

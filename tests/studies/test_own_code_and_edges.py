"""Studies of a user's own code, and of effects too rare to see."""

import math
from functools import partial

import pytest
from markov import assert_agrees
from small_grids import parallel_lines, scenario

import desim
from desim.engine.state import State
from desim.engine.streams import Streams


class Constant(desim.Measure):
    metrics = (desim.Metric("risk", "probability", highest=1.0),)

    def finish(self):
        return (0.004,)


class Cut(desim.Mechanism):
    def start(self):
        line = int(self.world.grid.components.of_kind("line")[0])
        self.world.disrupt(line, desim.Cause("Tcut", "cut"))


def never_asked(view, weight):
    raise AssertionError(weight)


def test_a_probability_that_is_not_0_or_1_is_averaged():
    study = scenario(parallel_lines(2, 0), measures=[Constant()])
    result = desim.run(study, replications=10, workers=1)
    assert result.summary["mean"].risk == pytest.approx(0.004)


def test_a_repair_without_a_repair_time_is_an_error_and_no_endless_loop():
    study = scenario(parallel_lines(2, 0), mechanisms=[Cut()], repair={"crews": 1})
    with pytest.raises(desim.SimulationError, match="no mttr_h"):
        desim.run(study, replications=1, workers=1)


def test_a_resume_sees_a_changed_argument_of_a_partial_policy(tmp_path):
    def run(weight):
        repair = {"crews": 1, "policy": partial(never_asked, weight=weight)}
        study = scenario(parallel_lines(2, 0), repair=repair)
        return desim.run(study, replications=2, workers=1, out=tmp_path / "out", resume=True)

    run(1)
    run(1)
    with pytest.raises(desim.InputError, match="repair"):
        run(2)


def test_times_that_are_all_censored_reach_no_precision():
    study = scenario(parallel_lines(2, 0), outages={"defaults": {"line": {"mttf_h": 1e7}}})
    result = desim.compare(
        study,
        {"outages.rate_factor": [1, 2]},
        metric="time_to_blackout_h",
        precision=0.05,
        replications=250,
        workers=1,
    )
    assert any("too few show the effect" in warning for warning in result.warnings)


def test_the_failures_of_a_diagram_can_be_sampled_as_rare():
    diagram = {"structure": "parallel(1, 2)", "rate_per_h": 1e-5, "alpha": 1, "beta": 1}
    study = scenario(parallel_lines(2, 0), 100, diagram=diagram)
    result = desim.blackout(study, method="rare", replications=1000, seed=1, workers=1)
    assert_agrees(result, "blackout", math.expm1(-1e-5 * 100) ** 2, errors=3, precision=0.1)


def test_a_resume_sees_a_change_within_a_list_that_a_mechanism_holds(tmp_path):
    def run(*held, **keywords):
        mechanism = desim.Mechanism()
        mechanism.table = {"weights": list(held)}
        study = scenario(parallel_lines(1, 0), mechanisms=[mechanism])
        return desim.run(study, replications=1, out=tmp_path, **keywords)

    run(1, 2)
    assert len(run(1, 2, resume=True).replications) == 1
    with pytest.raises(desim.InputError, match="mechanisms"):
        run(1, 3, resume=True)


def test_variants_that_never_differ_yet_are_not_taken_as_precise():
    study = scenario(parallel_lines(1, 0), outages={"defaults": {"line": {"mttf_h": 100}}})
    vary = {"blackout_fraction": [0.2, 0.3]}
    result = desim.compare(study, vary, precision=0.01, replications=300, workers=1)
    assert "is not reached in 300 runs" in result.warnings[-1]


def test_owners_with_one_name_draw_their_own_numbers():
    streams = Streams(State())
    assert len({*streams.stream("purpose", ["same"] * 3).uniforms()}) == 3


def test_plain_tables_in_place_of_a_scenario_are_told_what_to_do():
    with pytest.raises(desim.InputError, match=r"desim\.Scenario\(\*\*tables\)"):
        desim.run({"horizon_h": 1})

"""Plain Monte Carlo of one scenario."""

import os

from desim.errors import Problems
from desim.scenario.loader import ScenarioSource, load
from desim.scenario.model import Model, assemble
from desim.scenario.schema import Scenario
from desim.studies.chunks import KeptEvents
from desim.studies.conduct import Effort, Study, conduct
from desim.studies.result import Result


def run(
    scenario: ScenarioSource,
    *,
    replications: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    events: KeptEvents | None = None,
    progress: bool = False,
) -> Result:
    """Simulate a scenario, by default 1,000 times from seed 0.

    The result is the same for any number of `workers`; by default all cores serve, unless the
    study is too short for that to pay. With `out`, rows go to that new folder as they come, and
    `resume` finishes or extends the study there. `events` says whose event logs to keep.
    """
    effort = Effort(replications, seed, workers, out, resume, events, progress)
    loaded, model = prepare(scenario, effort)
    return conduct(Study("run", [loaded], [model], lambda samples: samples[0].summarise()), effort)


def prepare(source: ScenarioSource, effort: Effort) -> tuple[Scenario, Model]:
    """Raises InputError with the problems of both the scenario and the other arguments."""
    problems = Problems()
    effort.check(problems)
    with problems.collect():
        scenario = load(source)
        model = assemble(scenario)
    problems.raise_if_any()
    return scenario, model

"""How likely a blackout is within the horizon, and how long until one."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from desim.errors import refusal
from desim.measures.blackout import Blackout
from desim.scenario.loader import ScenarioSource
from desim.studies.chunks import KeptEvents
from desim.studies.conduct import Effort, Study, conduct
from desim.studies.result import Result
from desim.studies.run import prepare
from desim.studies.summary import Sample


def blackout(
    scenario: ScenarioSource,
    *,
    method: str = "plain",
    replications: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    events: KeptEvents | None = None,
    progress: bool = False,
) -> Result:
    """Simulate each replication until its first blackout. The other arguments are as for `run`."""
    if method != "plain":
        raise refusal("method", f"should be plain, not {method!r}")
    effort = Effort(replications, seed, workers, out, resume, events, progress)
    loaded, model = prepare(scenario, effort)
    measure = Blackout(loaded.blackout_fraction, loaded.horizon_h, stop=True)
    study = Study("blackout", [loaded], [replace(model, measures=(measure,))], _summarise)
    return conduct(study, effort)


def _summarise(samples: Sequence[Sample]) -> dict[str, Any]:
    found = samples[0].summarise()
    return found | {"method": "plain", "probability": found["metrics"]["blackout"]}

"""The course of every study: check, claim a folder, run what is missing, summarise."""

import logging
import numbers
import os
import platform
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, get_args

import cloudpickle
import rich.console
import rich.progress

from desim.errors import Problems
from desim.scenario.model import Model
from desim.scenario.schema import Scenario, origin_of
from desim.studies.chunks import Job, KeptEvents
from desim.studies.executor import execute
from desim.studies.folder import Inputs, claimed
from desim.studies.result import Result, summary_frame
from desim.studies.store import (
    ABOUT_FILE,
    RESULT_FORMAT,
    Store,
    read_about,
    write_about,
    write_whole,
)
from desim.studies.summary import Sample

DEFAULT_REPLICATIONS = 1000
DEFAULT_SEED = 0
LIBRARIES = ("desim", "numpy", "scipy", "numba", "simpy", "pandapower", "highspy", "casadi")

logger = logging.getLogger("desim")


@dataclass(frozen=True)
class Study:
    kind: str
    scenarios: Sequence[Scenario]
    models: Sequence[Model]
    """One for each variant. All variants run the same replications."""
    summarise: Callable[[Sequence[Sample]], dict[str, Any]]


@dataclass(frozen=True)
class Effort:
    """How to run a study. None stands for the default, or on a resume for what was stored."""

    replications: int | None
    seed: int | None
    workers: int | None
    out: str | os.PathLike[str] | None
    resume: bool
    events: KeptEvents | None
    progress: bool

    def check(self, problems: Problems) -> None:
        for name, least in (("replications", 1), ("seed", 0), ("workers", 1)):
            value = getattr(self, name)
            whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
            if value is not None and not (whole and value >= least):
                problems.add(name, f"should be a whole number of {least} or more, not {value!r}")
        if self.events not in (None, *get_args(KeptEvents)):
            problems.add("events", f"should be all, blackouts or none, not {self.events!r}")
        if self.resume and self.out is None:
            problems.add("resume", "needs the folder of the study, given as out")


def conduct(study: Study, effort: Effort) -> Result:
    if effort.out is None:
        return _run(study, effort, _heading(study, effort, {}), Store(None))
    folder, inputs = Path(effort.out), Inputs(study.scenarios)
    with claimed(folder, effort.resume):
        stored = read_about(folder) if (folder / ABOUT_FILE).exists() else {}
        about = _heading(study, effort, stored) | {"inputs": inputs.fingerprints()}
        store = Store(folder.absolute())
        if stored:
            _refuse_changes(folder, stored, about, store)
            store.drop_unfinished()
        write_about(folder, about)
        inputs.write(folder)
        return _run(study, effort, about, store)


def _heading(study: Study, effort: Effort, stored: dict[str, Any]) -> dict[str, Any]:
    def chosen(name: str, default: object) -> Any:
        value = getattr(effort, name)
        return stored.get(name, default) if value is None else value

    first = study.scenarios[0]
    return {
        "format": RESULT_FORMAT,
        "study": study.kind,
        "scenario": origin_of(first),
        "description": first.description,
        "horizon_h": first.horizon_h,
        "blackout_fraction": first.blackout_fraction,
        "replications": int(chosen("replications", DEFAULT_REPLICATIONS)),
        "seed": int(chosen("seed", DEFAULT_SEED)),
        "events": chosen("events", "all"),
        "complete": False,
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in LIBRARIES},
        "notes": list(dict.fromkeys(note for model in study.models for note in model.notes)),
        "warnings": list(dict.fromkeys(text for model in study.models for text in model.warnings)),
    }


def _refuse_changes(
    folder: Path, stored: dict[str, Any], about: dict[str, Any], store: Store
) -> None:
    problems = Problems()

    def refuse(reason: str) -> None:
        problems.add(str(folder), f"cannot resume: {reason}")

    for key in ("study", "seed", "events"):
        if stored[key] != about[key]:
            refuse(f"it was begun with {key} {stored[key]!r}, not {about[key]!r}")
    if stored["versions"]["desim"] != about["versions"]["desim"]:
        refuse(f"it was begun by desim {stored['versions']['desim']}, whose draws may differ")
    if len(stored["inputs"]) != len(about["inputs"]):
        refuse(f"it has {len(stored['inputs'])} variants, not {len(about['inputs'])}")
    else:
        for then, now in zip(stored["inputs"], about["inputs"], strict=True):
            for key in sorted({*then, *now}):
                if then.get(key) != now.get(key):
                    refuse(f"the scenario's {key}, or a file named there, has changed")
    done = max((span.stop for span in store.spans), default=0)
    if about["replications"] < done:
        refuse(f"it already has replications up to {done:,}; ask for that many or more")
    problems.raise_if_any()


def _run(study: Study, effort: Effort, about: dict[str, Any], store: Store) -> Result:
    for warning in about["warnings"]:
        logger.warning(warning)
    pickled = [cloudpickle.dumps(model) for model in study.models]
    job = Job(uuid.uuid4().hex, pickled, about["seed"], about["events"])
    _fill(store, job, about["replications"], effort)

    found = study.summarise([Sample(store, n, model) for n, model in enumerate(study.models)])
    about = about | found | {"warnings": about["warnings"] + found["warnings"], "complete": True}
    if store.folder is not None:
        summary = summary_frame(about, "metrics")
        write_whole(store.folder / "summary.parquet", summary.to_parquet())
        write_about(store.folder, about)
    return Result(about, store, study.scenarios)


def _fill(store: Store, job: Job, count: int, effort: Effort) -> None:
    """Run the replications below `count` that the store lacks."""
    variants = len(job.pickled_models)
    spans = [span for variant in range(variants) for span in store.missing(variant, count)]
    console = rich.console.Console(stderr=True)
    bar = rich.progress.Progress(
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        rich.progress.TextColumn("replications"),
        rich.progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (effort.progress and (console.is_terminal or console.is_jupyter)),
    )
    with bar:
        left = sum(span.stop - span.start for span in spans)
        task = bar.add_task("", total=count * variants, completed=count * variants - left)
        for chunk in execute(job, spans, effort.workers):
            store.add(chunk)
            bar.advance(task, chunk.span.stop - chunk.span.start)

"""Variants of a scenario on the same random numbers."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from desim.errors import Problems
from desim.oracle.base import INCIDENTS
from desim.scenario.loader import ScenarioSource, load
from desim.scenario.model import assemble
from desim.studies import estimates
from desim.studies.chunks import KeptEvents
from desim.studies.conduct import Effort, Study, conduct
from desim.studies.result import Result
from desim.studies.summary import Sample, as_json


def compare(
    scenario: ScenarioSource,
    vary: Mapping[str, Iterable[Any]],
    *,
    replications: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    events: KeptEvents | None = None,
    progress: bool = False,
) -> Result:
    """Run every combination of the values in `vary`, as in `{"repair.crews": [1, 2]}`.

    Differences are from the first variant. The other arguments are as for `run`.
    """
    effort = Effort(replications, seed, workers, out, resume, events, progress)
    problems = Problems()
    effort.check(problems)
    variants = _combinations(vary, problems)
    scenarios, models = [], []
    for settings in variants:
        with problems.collect():
            scenarios.append(load(scenario, settings))
            models.append(assemble(scenarios[-1]))
    problems.raise_if_any()
    return conduct(Study("compare", scenarios, models, partial(_summarise, variants)), effort)


def _combinations(vary: Mapping[str, Iterable[Any]], problems: Problems) -> list[dict[str, Any]]:
    choices = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            problems.add(f"vary {key}", f"should be a list of values, not {values!r}")
        else:
            choices[key] = list(values)
    variants = [dict(zip(choices, v, strict=True)) for v in itertools.product(*choices.values())]
    if len(variants) < 2 and len(choices) == len(vary):
        problems.add("vary", "a comparison needs two variants or more, as in repair.crews=1,2")
    return variants


def _printable(value: Any) -> Any:
    """The value as JSON can hold it."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is dict:
        return {key: _printable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_printable(item) for item in value]
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return getattr(value, "__name__", type(value).__name__)


def _summarise(variants: Sequence[dict[str, Any]], samples: Sequence[Sample]) -> dict[str, Any]:
    rows: list[dict[str, Any]] = []
    warnings = []
    for settings, sample in zip(map(_printable, variants), samples, strict=True):
        name = ", ".join(f"{key}={value}" for key, value in settings.items())
        if any(row["name"] == name for row in rows):
            name += f" ({len(rows)})"
        found = sample.summarise()
        warnings += [f"{name}: {warning}" for warning in found.pop("warnings")]
        difference = _differences(sample, samples[0])
        rows.append({"name": name, "settings": settings, **found, "difference": difference})
    totals = {key: sum(row[key] for row in rows) for key in ("failed_replications", *INCIDENTS)}
    return {"variants": rows, **totals, "warnings": warnings}


def _differences(sample: Sample, first: Sample) -> dict[str, Any]:
    both = sample.succeeded & first.succeeded
    shared = {metric.name for metric in first.model.metrics}
    return {
        metric.name: as_json(
            estimates.mean((sample.column(metric) - first.column(metric))[both], metric.unit)
        )
        for metric in sample.model.metrics
        if metric.name in shared
    }

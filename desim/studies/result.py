"""A finished study."""

import copy
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from desim.errors import refusal
from desim.scenario.loader import load
from desim.scenario.schema import Scenario
from desim.studies.estimates import Estimate
from desim.studies.folder import scenario_file
from desim.studies.store import Store, read_about


class Result:
    """The tables of a study. Those on disk are read when first asked for."""

    def __init__(
        self, about: dict[str, Any], store: Store, scenarios: Sequence[Scenario] = ()
    ) -> None:
        self._about, self._store, self._scenarios = about, store, scenarios

    @cached_property
    def summary(self) -> pd.DataFrame:
        """An estimate for each metric: mean, stderr, low, high (95%) and unit."""
        return summary_frame(self._about, "metrics")

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Of a comparison: each variant less the first, from paired replications."""
        if "variants" not in self._about:
            raise AttributeError("only the result of desim.compare has differences")
        return summary_frame(self._about, "difference")

    @cached_property
    def replications(self) -> pd.DataFrame:
        """A row for each replication, those that failed included."""
        return self._rows("replications")

    @cached_property
    def events(self) -> pd.DataFrame:
        """A row for each event that was kept, with its cause."""
        return self._rows("events")

    @property
    def scenario(self) -> Scenario:
        """As it was run; of a comparison, the first variant."""
        return scenario_of(self, 0)

    @property
    def seed(self) -> int:
        return int(self._about["seed"])

    @property
    def warnings(self) -> list[str]:
        return list(self._about["warnings"])

    @property
    def folder(self) -> Path | None:
        """Where the study is stored, if it is."""
        return self._store.folder

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return copy.deepcopy(self._about)

    def _rows(self, table: str) -> pd.DataFrame:
        if "variants" not in self._about:
            return self._store.frame(table, 0)
        frames = {
            variant["name"]: self._store.frame(table, number)
            for number, variant in enumerate(self._about["variants"])
        }
        rows: pd.DataFrame = pd.concat(frames, names=["variant"])
        return rows.reset_index(0).reset_index(drop=True)

    def __repr__(self) -> str:
        about = self._about
        heading = f"desim {about['study']} of {about['scenario']}: {about['replications']:,}"
        warnings = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return f"{heading} replications, seed {self.seed}\n{self.summary}{warnings}"


def scenario_of(result: Result, variant: int) -> Scenario:
    if result._scenarios:
        return result._scenarios[variant]
    assert result.folder is not None
    return load(result.folder / scenario_file(variant))


def summary_frame(about: dict[str, Any], key: str) -> pd.DataFrame:
    def frame(metrics: dict[str, Any]) -> pd.DataFrame:
        rows = pd.DataFrame.from_dict(metrics, orient="index", columns=list(Estimate._fields))
        return rows.astype(dict.fromkeys(Estimate._fields[:-1], float)).rename_axis("metric")

    if "variants" not in about:
        return frame(about[key])
    frames = {variant["name"]: frame(variant[key]) for variant in about["variants"]}
    return pd.DataFrame(pd.concat(frames, names=["variant"]))


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Open a study that was stored with `out`."""
    path = Path(folder)
    about, store = read_about(path), Store(path.absolute())
    variants = range(len(about.get("variants", [None])))
    if not about["complete"] or any(store.missing(v, about["replications"]) for v in variants):
        raise refusal(
            str(path), "this study is not complete; repeat its command with --resume to finish it"
        )
    return Result(about, store)

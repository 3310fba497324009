"""From a scenario to a model: everything read, checked, and ready to send to a worker."""

import copy
import os
from dataclasses import dataclass

from desim.components.hooks import Measure, Mechanism, Metric
from desim.components.world import World
from desim.errors import Problems, SimulationError, refusal
from desim.measures.blackout import Blackout
from desim.measures.demand import DemandCurve
from desim.measures.service import Service
from desim.mechanisms.assembly import Assembly
from desim.network.grid import Grid, LoadProfile
from desim.oracle.base import Oracle
from desim.oracle.choice import oracle_type
from desim.oracle.options import OracleOptions
from desim.scenario import intact_check
from desim.scenario.schema import Scenario, mechanism_tables, origin_of
from desim.scenario.tables import as_tables


@dataclass(frozen=True)
class Model:
    """Holds arrays and plain values only, so a worker needs neither the files nor their readers."""

    grid: Grid
    profile: LoadProfile | None
    oracle_type: type[Oracle]
    options: OracleOptions
    mechanisms: tuple[Mechanism, ...]
    measures: tuple[Measure, ...]
    horizon_h: float
    warmup_h: float
    max_events: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def metrics(self) -> tuple[Metric, ...]:
        return tuple(metric for measure in self.measures for metric in measure.metrics)

    def world(self) -> World:
        return World(
            self.oracle_type(self.grid, self.options, self.profile),
            [copy.copy(mechanism) for mechanism in self.mechanisms],
            [copy.copy(measure) for measure in self.measures],
            horizon_h=self.horizon_h,
            warmup_h=self.warmup_h,
            max_events=self.max_events,
        )


def assemble(scenario: Scenario, problems: Problems | None = None) -> Model:
    """Raises InputError with every problem, those already in `problems` first."""
    problems = problems or Problems()
    origin = origin_of(scenario)
    oracle = _intact_oracle(scenario, problems)
    if oracle is None:
        _report_missing_files(scenario, problems)
        raise problems.error()

    assembly = Assembly(oracle, oracle.profile, scenario.horizon_h, origin, problems)
    assembly.notes += intact_check.describe(oracle)
    assembly.warnings += intact_check.warn(oracle)
    for key, table in mechanism_tables(scenario):
        with problems.collect(assembly.place(key)):
            assembly.mechanisms.append(table.build(assembly, key))
    problems.raise_if_any()
    if not (assembly.can_be_disrupted | assembly.can_be_opened).any():
        assembly.warnings.append("nothing can fail: add [outages] or [[initial]]")

    causes = sorted({*oracle.loss_causes, *assembly.loss_causes})
    return Model(
        grid=oracle.grid,
        profile=oracle.profile,
        oracle_type=type(oracle),
        options=oracle.options,
        mechanisms=tuple(assembly.mechanisms),
        measures=(
            Service(DemandCurve(oracle.grid, oracle.profile), causes),
            Blackout(scenario.blackout_fraction, scenario.horizon_h),
            *assembly.measures,
        ),
        horizon_h=scenario.horizon_h,
        warmup_h=assembly.warmup_h,
        max_events=scenario.max_events,
        notes=tuple(assembly.notes),
        warnings=tuple(assembly.warnings),
    )


def _intact_oracle(scenario: Scenario, problems: Problems) -> Oracle | None:
    origin, settings = origin_of(scenario), scenario.grid
    with problems.collect(f"{origin}: grid"):
        grid, profile = settings.read(), None
        if scenario.load is not None:
            with problems.collect(f"{origin}: load"):
                profile = scenario.load.read(grid)
        try:
            return oracle_type(settings.flow, settings.solver)(grid, settings.options(), profile)
        except SimulationError as error:
            raise refusal("", f"the intact grid cannot be solved: {error}") from None
    return None


def _report_missing_files(scenario: Scenario, problems: Problems) -> None:
    """Without a grid no other file can be read, but one that is absent can still be named."""
    for key, table in mechanism_tables(scenario):

        def check(name: str, key: str = key) -> str:
            if not os.path.exists(name):
                problems.add(f"{origin_of(scenario)}: {key}", f"no such file: {name}")
            return name

        as_tables(table, rename=check)

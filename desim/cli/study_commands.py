"""The commands that run a study."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import desim
from desim.cli import options
from desim.cli.options import (
    Events,
    Json,
    Out,
    Replications,
    Resume,
    ScenarioName,
    Seed,
    Set,
    Workers,
)

if TYPE_CHECKING:
    from desim.studies.result import Result


def run(
    scenario: ScenarioName,
    replications: Replications = None,
    seed: Seed = None,
    workers: Workers = None,
    settings: Set = None,
    out: Out = None,
    resume: Resume = False,
    events: Events = None,
    as_json: Json = False,
) -> None:
    """Simulate a scenario many times."""
    _conduct(desim.run, **locals())


def compare(
    scenario: ScenarioName,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=a,b", help="The values of a key. Repeat it for all combinations."
        ),
    ],
    replications: Replications = None,
    seed: Seed = None,
    workers: Workers = None,
    settings: Set = None,
    out: Out = None,
    resume: Resume = False,
    events: Events = None,
    as_json: Json = False,
) -> None:
    """Compare variants of a scenario on the same random numbers."""
    arguments: dict[str, Any] = locals() | {"vary": options.choices(vary)}
    _conduct(desim.compare, **arguments)


def blackout(
    scenario: ScenarioName,
    method: Annotated[str, typer.Option(metavar="plain", help="How to sample.")] = "plain",
    replications: Replications = None,
    seed: Seed = None,
    workers: Workers = None,
    settings: Set = None,
    out: Out = None,
    resume: Resume = False,
    events: Events = None,
    as_json: Json = False,
) -> None:
    """Estimate the chance of a blackout, and the time until one."""
    _conduct(desim.blackout, **locals())


def _conduct(
    study: Callable[..., "Result"],
    scenario: str,
    settings: list[str] | None,
    out: Path | None,
    as_json: bool,
    **arguments: Any,
) -> None:
    from desim.cli import summaries, terminal

    loaded = desim.load(scenario, options.settings(settings))
    if out is None and not arguments["resume"]:
        out = _new_folder(f"{Path(scenario).stem}-{study.__name__}")
    with terminal.warnings_shown() as shown:
        try:
            result = study(loaded, out=out, progress=True, **arguments)
        except (KeyboardInterrupt, OSError):
            if out is not None and out.is_dir():
                terminal.say(f"Finished work is kept. To go on, add: --out {out} --resume", True)
            raise
    if as_json:
        terminal.print_json(result.to_dict() | {"out": str(out)})
    else:
        summaries.print_study(result.to_dict())
        terminal.say(f"Results are in {out}")
    for warning in result.warnings:
        if warning not in shown:
            terminal.warn(warning)


def _new_folder(name: str) -> Path:
    """The random tail keeps apart studies that start in the same second."""
    import secrets

    return Path("results") / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"


COMMANDS = (run, compare, blackout)

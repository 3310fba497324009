"""The commands that look at a grid or a scenario without simulating it."""

from typing import Annotated

import typer

import desim
from desim.cli import options
from desim.cli.options import Json, Set

GridName = Annotated[
    str,
    typer.Argument(metavar="GRID", help="A grid file or folder, or a case as pandapower:case118."),
]


def flow(
    grid: GridName,
    model: Annotated[str, typer.Option(metavar="dc|copperplate", help="The flow model.")] = "dc",
    without: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A component that is out. Repeat it.")
    ] = None,
    solver: Annotated[
        str, typer.Option(metavar="desim|pandapower", help="Who computes the flows.")
    ] = "desim",
    as_json: Json = False,
) -> None:
    """Solve a grid once."""
    from desim.cli import summaries, terminal

    with terminal.warnings_shown():
        solved = desim.flow(grid, model=model, without=without or (), solver=solver)
    if as_json:
        terminal.print_json(solved.to_dict())
    else:
        summaries.print_flow(solved)


def check(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A scenario file, a bundled name or a grid.")
    ],
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Say what is read and assumed, and what is wrong."""
    from desim.cli import terminal

    changes = options.settings(settings)
    findings = desim.check(desim.load(scenario, changes) if changes else scenario)
    if as_json:
        terminal.print_json(findings._asdict())
        return
    for note in findings.notes:
        terminal.say(f"Note: {note}")
    for warning in findings.warnings:
        terminal.say(f"Warning: {warning}")
    terminal.say(f"{scenario} is valid.")


def list_(as_json: Json = False) -> None:
    """Name the bundled scenarios."""
    from desim.cli import terminal

    if as_json:
        terminal.print_json(desim.list_scenarios())
    else:
        terminal.print_table(["scenario", "description"], desim.list_scenarios().items())


COMMANDS = (flow, check, list_)

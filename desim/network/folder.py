"""Finds the tables of a grid in a folder, and hands them to the reader of their layout."""

from dataclasses import replace
from pathlib import Path

from desim.errors import did_you_mean, refusal, some_of
from desim.network import plain_tables, rts_gmlc
from desim.network.grid import Grid

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".txt")


def read_folder(folder: Path) -> Grid:
    try:
        files = sorted(p for p in folder.iterdir() if p.suffix.lower() in _TABLE_SUFFIXES)
    except OSError as error:
        raise refusal(str(folder), f"cannot be opened: {error.strerror}") from None
    # Editors and spreadsheets leave lock files beside a table that is open.
    files = [path for path in files if not path.name.startswith((".", "~"))]
    stems = {path.stem.lower() for path in files}
    layout = max((plain_tables, rts_gmlc), key=lambda option: len(stems & {*option.REQUIRED}))
    if missing := [name for name in layout.REQUIRED if name not in stems]:
        raise refusal(
            str(folder),
            f"has no table {' or '.join(missing)} (.csv, .tsv or .xlsx); a folder needs "
            f"{', '.join(layout.REQUIRED)}{did_you_mean(missing[0], stems - {*layout.REQUIRED})}",
        )
    paths: dict[str, Path] = {}
    for path in files:
        name = path.stem.lower()
        if name in (*layout.REQUIRED, *layout.OPTIONAL) and paths.setdefault(name, path) != path:
            raise refusal(str(folder), f"has both {paths[name].name} and {path.name}; keep one")
    grid: Grid = layout.read_tables(folder.resolve().name, paths)
    if unread := [path.name for path in files if path not in paths.values()]:
        return replace(
            grid, notes=(*grid.notes, f"not read as part of the grid: {some_of(unread)}")
        )
    return grid

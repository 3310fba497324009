"""The scenarios that ship with desim."""

import tomllib
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def bundled_files() -> dict[str, Path]:
    """A wheel holds them inside the package, a checkout beside it."""
    folder = _PACKAGE / "bundled"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def list_scenarios() -> dict[str, str]:
    """The names of the bundled scenarios, each with its description."""
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for name, path in bundled_files().items()
    }

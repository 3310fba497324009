"""Numbers as people and spreadsheets write them, with either decimal mark."""

import math
import re
from collections.abc import Iterable

_BLANK_GROUPS = re.compile(r"[+-]?\d{1,3}(?:[ '\u00a0\u2009\u202f\u2019]\d{3})+(?:[.,]\d*)?")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|\u221e)", re.IGNORECASE)
_MARK_NAMES = {".": "point", ",": "comma"}


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that are proved by a cell which is a number under one of them only."""
    proved: set[str] = set()
    for cell in cells:
        if "," in cell or ("." in cell and "." not in proved):
            readings = _readings(cell.removesuffix("%"))
            if len(readings) == 1:
                proved.update(readings)
    return proved


def parse_number(text: str, marks: set[str]) -> float:
    """The value of a cell in a table that uses `marks`. A ValueError says what to change."""
    readings = _readings(text)
    if not readings:
        if infinite := _INFINITY.fullmatch(text):
            return -math.inf if infinite[1] == "-" else math.inf
        raise ValueError("is not a number; write digits only, in the column's unit")
    if len(set(readings.values())) == 1:
        return readings.popitem()[1]
    if len(marks) == 1:
        return readings[next(iter(marks))]
    small, large = sorted(readings.values(), key=abs)
    mark = "," if "," in text else "."
    raise ValueError(
        f"could be {small:g} or {large:g}; write {large:g} without the {_MARK_NAMES[mark]}, "
        f"or {text}0 for the decimal"
    )


def _readings(text: str) -> dict[str, float]:
    text = text.strip().replace("\u2212", "-")
    if _BLANK_GROUPS.fullmatch(text):
        text = re.sub(r"[^-+\d.,]", "", text)
        # With blanks between the thousands, a point or a comma can only be the decimal mark.
        text += "0" if "." in text or "," in text else ""
    return {
        mark: float(text.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _NUMBER[mark].fullmatch(text)
    }

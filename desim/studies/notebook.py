"""A result as a notebook shows it."""

import html
from collections.abc import Sequence
from typing import Any

import pandas as pd

from desim.studies.digits import mean_and_interval

MOST_ROWS = 60


def as_html(heading: Sequence[str], summary: pd.DataFrame) -> str:
    shown = summary.head(MOST_ROWS)
    rows: list[Any] = shown.astype(object).where(shown.notna(), None).to_dict("records")
    cells = [(*mean_and_interval(row), row["unit"]) for row in rows]
    table = pd.DataFrame(cells, index=shown.index, columns=["mean", "95% interval", "unit"])
    lines = [
        *heading,
        *[f"The first {MOST_ROWS} of {len(summary):,} rows:"] * (len(summary) > MOST_ROWS),
    ]
    paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
    # These classes keep MathJax from reading a $ in a user's name as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{paragraphs}{table.to_html()}</div>'

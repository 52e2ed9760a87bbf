"""Rows as a pandas DataFrame, and as a table in a notebook."""

import numbers
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from v2xstack.core.errors import V2xError
from v2xstack.core.terminal import printable

if TYPE_CHECKING:
    from pandas import DataFrame

Rows = Sequence[Mapping[str, Any]]
_MOST_COLUMNS = 30
_MOST_CHARACTERS = 120


def to_frame(rows: Rows | dict[str, Any], columns: Sequence[str] | None = None) -> "DataFrame":
    """Undefined values are NaN. `columns` chooses and orders them, and names those of an empty table."""
    try:
        import pandas
    except ImportError:
        raise V2xError("to_frame needs pandas: pip install 'v2xstack[notebook]'") from None
    frame = pandas.DataFrame(rows if isinstance(rows, dict) else list(rows), columns=columns)
    return frame.astype({name: float for name in frame if len(frame) and frame[name].isna().all()})


def html_table(rows: Rows, caption: str = "", *, most_rows: int = 40) -> str:
    """For `_repr_html_`. Everything is escaped. A long table shows its two ends, and says what it leaves out."""
    count, tail = len(rows), most_rows // 2
    head, end = (rows, rows[:0]) if count <= most_rows else (rows[: most_rows - tail], rows[count - tail :])
    every_column = list(dict.fromkeys(name for row in (*head, *end) for name in row))
    columns = every_column[:_MOST_COLUMNS]
    body = [[row.get(name) for name in columns] for row in (*head, *end)]
    notes = [caption] if caption else []
    if count > most_rows:
        body.insert(len(head), ["…"] * len(columns))
        notes.append(f"{most_rows} of {count:,} rows are shown.")
    if columns != every_column:
        notes.append(f"{len(columns)} of {len(every_column)} columns are shown.")
    lines = "".join(_line("td", cells) for cells in body)
    note = f"<p>{html_text(' '.join(notes))}</p>" if notes else ""
    # These classes keep Jupyter's MathJax from typesetting what stands between dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">{note}'
        f"<table><thead>{_line('th', columns)}</thead><tbody>{lines}</tbody></table></div>"
    )


def html_text(text: object) -> str:
    return escape(printable(text))


def _line(tag: str, cells: Sequence[Any]) -> str:
    return f"<tr>{''.join(f'<{tag}>{html_text(_cell(cell))}</{tag}>' for cell in cells)}</tr>"


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):.6g}"
    text = str(value)
    return text if len(text) <= _MOST_CHARACTERS else f"{text[: _MOST_CHARACTERS - 1]}…"

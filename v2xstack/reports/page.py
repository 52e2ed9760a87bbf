"""A self-contained HTML page. All text is escaped here, and nowhere else."""

import base64
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; max-width: 1080px; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 2em; border-bottom: 1px solid #ddd }
nav a { margin-right: 1em }
.figures { display: flex; flex-wrap: wrap; gap: 1.5em }
figure { margin: 0; flex: 0 1 344px; min-width: 0 } figure.wide { flex-basis: 100% }
img { width: 100% } figure.wide img { max-width: 820px; display: block }
figcaption { color: #555; font-size: 13px }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: 3px 10px; text-align: right; border-bottom: 1px solid #eee; white-space: nowrap }
th { border-bottom: 1px solid #888; white-space: normal }
.text { text-align: left; white-space: normal }
.bad { color: #a33f00; font-weight: 600 }
"""
ALARMING = "does not hold"


class Table(NamedTuple):
    """Cells are text. The first `text_columns` are left-aligned."""

    title: str
    note: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


class Picture(NamedTuple):
    caption: str
    png: bytes
    is_wide: bool
    is_folded: bool = False


def render(
    title: str, introduction: str, before: Sequence[Table], pictures: Sequence[Picture], after: Sequence[Table]
) -> str:
    sections = [(table.title, _table(table)) for table in before]
    if pictures:
        html = _pictures([picture for picture in pictures if not picture.is_folded])
        if folded := [picture for picture in pictures if picture.is_folded]:
            html += f"<details><summary>Each metric alone</summary>{_pictures(folded)}</details>"
        sections.append(("Figures", html))
    sections += [(table.title, _table(table)) for table in after]
    links = "".join(f'<a href="#s{index}">{escape(name)}</a> ' for index, (name, _) in enumerate(sections))
    body = "\n".join(f'<h2 id="s{index}">{escape(name)}</h2>\n{html}' for index, (name, html) in enumerate(sections))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1><p>{escape(introduction)}</p><nav>{links}</nav>\n{body}\n</body></html>\n"
    )


def _pictures(pictures: Sequence[Picture]) -> str:
    return f'<div class="figures">{"".join(map(_picture, pictures))}</div>'


def _picture(picture: Picture) -> str:
    source, caption = base64.b64encode(picture.png).decode(), escape(picture.caption)
    return (
        f'<figure class="{"wide" if picture.is_wide else ""}"><img alt="{caption}" '
        f'src="data:image/png;base64,{source}"><figcaption>{caption}</figcaption></figure>\n'
    )


def _table(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        kinds = [
            "text" if index < table.text_columns else "bad" * (cell == ALARMING) for index, cell in enumerate(cells)
        ]
        html = (f'<{tag} class="{kind}">{escape(cell)}</{tag}>' for kind, cell in zip(kinds, cells, strict=True))
        return f"<tr>{''.join(html)}</tr>\n"

    rows = row("th", table.columns) + "".join(row("td", cells) for cells in table.rows)
    return f'<p>{escape(table.note)}</p><div class="table"><table>{rows}</table></div>'

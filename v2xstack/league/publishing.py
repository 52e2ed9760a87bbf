"""Writing a league's page, figure and CSV files."""

import functools
from typing import Any

from v2xstack.core.files import write_text
from v2xstack.core.tables import write_csv
from v2xstack.experiments.ownership import OwnFiles
from v2xstack.league import tables
from v2xstack.league.rules import VERSION
from v2xstack.league.standings import League
from v2xstack.metrics.result import versions
from v2xstack.reports.page import Picture, render

PAGE, FIGURE, FAILED = "league.html", "league.png", "failed.csv"
FILES = (PAGE, FIGURE, "league.csv", "scenes.csv", "runs.csv", FAILED)
_FORMAT = 1
_KINDS = {
    "entered": ("Entered", 5, "D"),
    "ours": ("Ours", 4, "o"),
    "rival": ("Published rivals", 0, "s"),
    "paper": ("The paper's five", 3, "^"),
    "yardstick": ("Knows more than a vehicle can", 2, "X"),
}


def publish(league: League, files: OwnFiles) -> None:
    from v2xstack.figures.canvas import save

    failures = [{name: value for name, value in row.items() if name != "settings"} for row in league.failures]
    stamp = {"league": VERSION, "mode": league.rules.mode, "format_version": _FORMAT}
    for name, rows in zip(FILES[2:], (league.rows(), league.scene_rows(), league.run_rows(), failures), strict=True):
        if rows:
            files.write(name, functools.partial(write_csv, rows=[row | stamp for row in rows]))
        else:
            files.remove(name)
    caption = f"The mean saving over the scenes, and two of its prices ({FIGURE})"
    picture = Picture(caption, files.write(FIGURE, functools.partial(save, figure_of(league))), is_wide=True)
    before = [tables.failures_table(league)] * bool(failures) + [tables.ranking_table(league)]
    after = [tables.savings_table(league), tables.ages_table(league), tables.scenes_table(league)]
    made_with = ", ".join(f"{name} {version}" for name, version in versions().items())
    introduction = f"Each entry runs in the same scenes with the same seeds. Made with {made_with}."
    introduction = f"{introduction} {tables.unsettled_note(league)}"
    page = render("v2xstack: league", introduction, before, [picture], [*after, tables.departures_table()])
    files.write(PAGE, functools.partial(write_text, text=page))


def figure_of(league: League) -> Any:
    from v2xstack.figures import charts
    from v2xstack.figures.canvas import PAGE_IN

    rows = league.rows()
    panels = {"saving": "Age saved (%)", "pdr": "PDR", "airtime": "Airtime of a vehicle (%)"}
    figure, all_axes = charts.grid_of(len(panels), width_in=PAGE_IN, panel_height_in=0.6 + 0.17 * len(rows))
    for axes, (name, label) in zip(all_axes, panels.items(), strict=True):
        for role, (kind, colour, marker) in _KINDS.items():
            if places := [place for place, row in enumerate(rows) if row["role"] == role]:
                found, scale = [tables.estimate_of(rows[place], name) for place in places], 1 if name == "pdr" else 100
                values, margins = ([scale * (each[part] or 0) for each in found] for part in (0, 1))
                look: dict[str, Any] = {"color": charts.COLOURS[colour], "marker": marker, "linestyle": "", "ms": 4}
                axes.errorbar(values, places, xerr=margins, label=kind, elinewidth=0.8, **look)
        axes.set_xlabel(label)
    all_axes[0].axvline(0, color="black", linewidth=0.6)
    all_axes[0].set_yticks(range(len(rows)), [charts.as_text(_short(row["entry"])) for row in rows])
    all_axes[0].set_ylim(len(rows) - 0.5, -0.5)
    all_axes[2].set_xlim(left=0)
    charts.add_legend(figure, all_axes)
    return figure


def _short(name: str) -> str:
    return name if len(name) <= 30 else f"{name[:12]}...{name[-15:]}"

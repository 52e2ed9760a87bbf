"""Writing a sweep's report."""

import functools
from pathlib import Path

from v2xstack.core.errors import InputFileError, warn
from v2xstack.core.files import PathLike, read_json, write_text
from v2xstack.experiments.ownership import OwnFiles
from v2xstack.experiments.sweep import Sweep
from v2xstack.reports import tables
from v2xstack.reports.figures import USUAL_FIGURES, PlannedFigure, files_of, plan_figures
from v2xstack.reports.page import Picture, Table, render

# Tables that `reproduce` leaves for the top of the page.
EXTRA_TABLES = "paper.json"
EXTRA_FORMAT = 1
_PAGE, _LATEX = "report.html", "summary.tex"
_LATEX_HEAD = "% v2xstack: estimates with 95 % intervals. It needs \\usepackage{booktabs}.\n"
REPORT_FILES = (_PAGE, _LATEX, *(file for name in USUAL_FIGURES for file in files_of(name)))


def write_report(folder: PathLike, *, force: bool = False) -> Path:
    """Write report.html, summary.tex, and figures/ as PNG and PDF, into a sweep's folder. Returns the page's path.

    `force` replaces files of those names that a report did not write.
    """
    sweep, files = Sweep.load(folder), OwnFiles(folder, force)
    planned = plan_figures(sweep.quietly())
    files.check([_PAGE, _LATEX, *(file for figure in planned for file in files_of(figure.name))])
    sweep.warn_of_failures()
    sweep = sweep.quietly()
    pictures = [_write_figure(figure, files) for figure in planned]
    if sweep.points():
        files.write(_LATEX, functools.partial(write_text, text=_LATEX_HEAD + sweep.to_latex()))
    before = [tables.failure_table(sweep)] if sweep.failures else []
    before += [tables.unsettled_table(sweep)] if sweep.unsettled else []
    before += [tables.lacks_table(sweep)] if sweep.lacks else []
    before += [partial] if (partial := tables.partial_table(sweep)).rows else []
    before += [tables.notes_table(sweep)] if sweep.notes else []
    before += _extra_tables(Path(folder, EXTRA_TABLES))
    makers = (
        tables.summary_table,
        tables.own_table,
        tables.tails_table,
        tables.comparison_table,
        tables.settings_table,
    )
    after = [table for make in makers if (table := make(sweep)).rows]
    page = Path(folder, _PAGE)
    text = render(f"v2xstack: {page.parent.resolve().name}", _introduction(sweep), before, pictures, after)
    files.write(page.name, functools.partial(write_text, text=text))
    return page


def _write_figure(planned: PlannedFigure, files: OwnFiles) -> Picture:
    from v2xstack.figures.canvas import COLUMN_IN, save

    figure, (png_file, pdf_file) = planned.draw(), files_of(planned.name)
    png = files.write(png_file, functools.partial(save, figure))
    figure.set_layout_engine("none")  # laying it out again would take longer than drawing it
    files.write(pdf_file, functools.partial(save, figure))
    caption = f"{planned.caption} ({pdf_file})"
    return Picture(caption, png, figure.get_figwidth() > COLUMN_IN, planned.is_folded)


def _extra_tables(path: Path) -> list[Table]:
    if not path.exists():
        return []
    try:
        return [Table(*table) for table in read_json(path, "report", EXTRA_FORMAT)["tables"]]
    except (InputFileError, KeyError, TypeError):
        warn(f"{path} is not as reproduce writes it, and is left out of the report")
        return []


def _introduction(sweep: Sweep) -> str:
    runs = [run for point in sweep.points() for run in sweep.results(point)]
    versions = sorted({f"{name} {version}" for run in runs for name, version in run.get("versions", {}).items()})
    return (
        f"{len(runs)} runs at {len(sweep.points())} points. Error bars and bands are 95 % t intervals over trials; "
        "one trial has none." + f" Made with {', '.join(versions)}." * bool(versions)
    )

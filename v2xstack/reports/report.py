"""Writing a sweep's report."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from v2xstack.core.files import PathLike, read_json, write_text
from v2xstack.experiments.sweep import Sweep
from v2xstack.reports import tables
from v2xstack.reports.page import Picture, Table, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Tables that `reproduce` leaves for the top of the page.
EXTRA_TABLES = "paper.json"
EXTRA_FORMAT = 1
_METRICS = ("aoi_ms", "tracking_error_m", "peak_aoi_ms", "pdr", "mean_rri_ms", "cbr")


def write_report(folder: PathLike) -> Path:
    """Write report.html, and figures/ as PNG and PDF, into a sweep's folder. Returns the page's path."""
    from v2xstack.figures.charts import save

    sweep, pictures = Sweep.load(folder), []
    for name, caption, figure in _figures(sweep) if sweep.points() else ():
        for suffix in ("png", "pdf"):
            save(figure, Path(folder, "figures", f"{name}.{suffix}"))
        png = Path(folder, "figures", f"{name}.png").read_bytes()
        pictures.append(Picture(f"{caption} (figures/{name}.pdf)", png, len(figure.axes) > 1))
    before = [tables.failure_table(sweep)] if sweep.failures else []
    if Path(folder, EXTRA_TABLES).exists():
        before += [Table(*table) for table in read_json(Path(folder, EXTRA_TABLES), "report", EXTRA_FORMAT)["tables"]]
    after = [tables.summary_table(sweep), tables.comparison_table(sweep), tables.settings_table(sweep)]
    page = Path(folder, "report.html")
    write_text(page, render(f"v2xstack: {page.resolve().parent.name}", _introduction(sweep), before, pictures, after))
    return page


def _introduction(sweep: Sweep) -> str:
    runs = [run for point in sweep.points() for run in sweep.results(point)]
    versions = sorted({f"{name} {version}" for run in runs for name, version in run["versions"].items()})
    return (
        f"{len(runs)} runs at {len(sweep.points())} points. Error bars and bands are 95 % t intervals over trials; "
        f"one trial has none. Made with {', '.join(versions) or 'no run yet'}."
    )


def _figures(sweep: Sweep) -> Iterator[tuple[str, str, "Figure"]]:
    from v2xstack.experiments import plots
    from v2xstack.figures.charts import LABELS

    for metric in _METRICS:
        yield metric, LABELS[metric], plots.metric_figure(sweep, metric)
    yield "pdr_by_distance", "Packet delivery ratio against distance", plots.distance_figure(sweep)
    yield "aoi_over_time", "Age of information over time", plots.time_figure(sweep, "aoi_ms")
    yield "rri_histogram", "RRIs in use after the warm-up", plots.rri_figure(sweep)

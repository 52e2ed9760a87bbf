"""A sweep's tables, as text for the page and the terminal."""

import functools
from collections.abc import Mapping, Sequence

import attrs

from v2xstack.experiments.metric_names import HEADLINES, RANGE, own_name, percentile_name
from v2xstack.experiments.sweep import Point, Sweep
from v2xstack.experiments.tables import PARTIAL, is_partial, metric_column
from v2xstack.metrics.distribution import DISTRIBUTIONS
from v2xstack.reports.page import Table
from v2xstack.simulation.scenario import flattened

# Heading and decimals of each metric.
_SUMMARY = {
    "aoi_ms": ("AoI ms", 1),
    "peak_aoi_ms": ("Peak AoI ms", 1),
    "aoi_p99_ms": ("99 % age ms", 0),
    "tracking_error_m": ("Error m", 2),
    "pdr": ("PDR", 3),
    "mean_rri_ms": ("RRI ms", 1),
    "cbr": ("CBR", 3),
}
_CHANGES = {"aoi_ms": "AoI %", "peak_aoi_ms": "Peak AoI %", "pdr": "PDR"}
_TAILS = (
    "Of the pooled trials, with 95 % jackknife intervals. IRT is the inter-reception time. "
    "The range is where the PDR falls to 0.9; it has no value if that is beyond the distance bins."
)
UNSETTLED = (
    "In unsettled runs the age of information has not settled: it depends on the length of the run, "
    "as when links in range are never heard (silent_share in runs.csv)."
)
_CAUTIONS = {"failed": "Failed runs are in no mean.", "unsettled": UNSETTLED}


def summary_table(sweep: Sweep) -> Table:
    """The usual metrics; or the user's own, of runs that are numbers alone."""
    catalogue = sweep.catalogue
    if catalogue.metrics and not catalogue.is_simulated:
        return _estimates(sweep, "Results", {metric: (metric, None) for metric in catalogue.headlines}, is_counted=True)
    return _estimates(sweep, "Results", _SUMMARY, is_counted=True)


def own_table(sweep: Sweep) -> Table:
    """Recorded metrics, watches and flows, beside `summary_table`. It has no rows if there are none."""
    own = sweep.catalogue.own if sweep.catalogue.is_simulated else []
    return _estimates(sweep, "Recorded, watched and flows", {metric: (metric, None) for metric in own})


def tails_table(sweep: Sweep) -> Table:
    catalogue, columns = sweep.catalogue, []
    if catalogue.has_distributions:
        columns = [
            "aoi_p50_ms",
            *(percentile_name(name, 99) for name in (*DISTRIBUTIONS, *catalogue.parts.values())),
            RANGE,
        ]
    layout = sweep.layout()
    table = _estimates(
        sweep, "Percentiles and range", {name: (layout.metric_label(name, is_short=True), None) for name in columns}
    )
    return table._replace(note=_TAILS)


def lacks_table(sweep: Sweep) -> Table:
    note = (
        f"It lacks these, as {sweep.catalogue.cause_of_lacks}. "
        "Without distributions, the 99 % age is the mean of the runs' own, and not pooled."
    )
    return Table("Figures that this sweep lacks", note, ["Figure"], [[figure] for figure in sweep.lacks])


def partial_table(sweep: Sweep) -> Table:
    """It has no rows if every trial has a value for what the report shows."""
    catalogue = sweep.catalogue
    rows = [
        [*_place(sweep, point), metric, f"{estimate.trials} of {len(trials.runs)}"]
        for point, trials in sweep.layout().trials
        for metric in (*catalogue.among(HEADLINES), *catalogue.own)
        if is_partial(estimate := trials.estimate(metric), len(trials.runs))
    ]
    note = "The figures and tables have these from the trials in which they are defined, so they may be biased."
    columns = [*_axes(sweep), "Metric", "Trials with a value"]
    return Table("Values that some trials lack", note, columns, rows, len(columns) - 1)


def unsettled_table(sweep: Sweep) -> Table:
    rows = [[*_place(sweep, point), ", ".join(map(str, point["seeds"]))] for point in sweep.unsettled]
    return Table("Ages that have not settled", UNSETTLED, [*_axes(sweep), "Seeds"], rows, len(_axes(sweep)) + 1)


def notes_table(sweep: Sweep) -> Table:
    def places(points: Sequence[Point]) -> str:
        return "all" if len(points) == len(sweep.points()) else "; ".join(", ".join(_place(sweep, p)) for p in points)

    rows = [[note, places(points)] for note, points in sweep.notes.items()]
    return Table("Assumptions", "What was assumed or left out in reading the inputs.", ["Note", "Points"], rows, 2)


def comparison_table(sweep: Sweep) -> Table:
    """Each scheme against the one with the lowest AoI at the same place on the x axis; without ages, the first.

    Where only the x axis varies, each place is against the first.
    """
    sweep, catalogue = sweep.quietly(), sweep.catalogue
    x_axis = sweep.x_axis if sweep.layout().scheme_axes else None
    is_by_age = "aoi_ms" in catalogue.metrics and bool(sweep.layout().scheme_axes)
    ages = [(point, sweep.estimate("aoi_ms", point).value if is_by_age else 0) for point in _by_place(sweep)]
    defined = [(point, age) for point, age in ages if age is not None and sweep.results(point)]
    headings = {name: _CHANGES[name] for name in catalogue.among(_CHANGES)}
    headings |= {name: name if own_name(name) == "pdr" else f"{name} %" for name in catalogue.own}

    def cell(metric: str, point: Point, best: Point) -> str:
        difference, change = sweep.compare(metric, point, best)
        return difference.text(3) if own_name(metric) == "pdr" else change.text(1, 100)

    rows = []
    for point, _ in defined if len(defined) > 1 and headings else ():
        rivals = [each for each in defined if x_axis is None or each[0][x_axis] == point[x_axis]]
        best = min(rivals, key=lambda each: each[1])[0]
        marks = ["lowest" if is_by_age else "baseline", *[""] * (len(headings) - 1)]
        rows.append([*_place(sweep, point), *(marks if point is best else [cell(m, point, best) for m in headings])])
    against = "the scheme with the lowest AoI" if is_by_age else "the baseline"
    note = f"Against {against}, paired by seed." + " comparisons.csv has every pair." * bool(sweep.layout().scheme_axes)
    return Table("Paired comparison", note, [*_axes(sweep), *headings.values()], rows, len(_axes(sweep)))


def failure_table(sweep: Sweep) -> Table:
    rows = [[*_place(sweep, failure), str(failure["seed"]), failure["error"]] for failure in sweep.failures]
    columns = [*_axes(sweep), "Seed", "Error"]
    note = "These runs raised, and are in no mean. failed.csv has their tracebacks."
    return Table("Failed runs", note, columns, rows, len(columns))


def settings_table(sweep: Sweep) -> Table:
    groups: dict[str, list[str]] = {}
    for key, value in flattened(sweep.settings).items():
        group, _, name = key.partition(".")
        groups.setdefault(group, []).append(f"{name}={value}" if name else str(value))
    rows = [[group, ", ".join(values)] for group, values in groups.items()]
    return Table("Settings", "Those of the first run. The others differ by seed and axes.", ["Key", "Value"], rows, 2)


def _estimates(
    sweep: Sweep, title: str, metrics: Mapping[str, tuple[str, int | None]], *, is_counted: bool = False
) -> Table:
    """A row for each point, and a column for each metric with its heading and decimals."""
    points, layout = _by_place(sweep), sweep.layout()
    layout = attrs.evolve(layout, trials=sorted(layout.trials, key=lambda each: _x(layout.x_axis, each[0])))
    counts = [sweep.counts(point) for point in points]
    shown = ["trials", *(name for name in _CAUTIONS if any(count[name] for count in counts))] if is_counted else []
    columns = [metric_column(layout, metric, digits) for metric, (_, digits) in metrics.items()]
    rows = [
        [*_place(sweep, point), *(str(count[name]) for name in shown), *cells]
        for point, count, *cells in zip(points, counts, *columns, strict=True)
        if cells
    ]
    notes = ["Means over trials, with 95 % t intervals.", *(_CAUTIONS[name] for name in shown[1:])]
    notes += [PARTIAL] * any(cell.endswith(")") for column in columns for cell in column)
    headings = [*_axes(sweep), *map(str.capitalize, shown), *(heading for heading, _ in metrics.values())]
    return Table(title, " ".join(notes), headings, rows, len(_axes(sweep)))


def _axes(sweep: Sweep) -> list[str]:
    return [*([sweep.x_axis] if sweep.x_axis else []), *sweep.scheme_axes()]


def _place(sweep: Sweep, point: Point) -> list[str]:
    return [str(point[name]) for name in _axes(sweep)]


def _by_place(sweep: Sweep) -> list[Point]:
    x_axis = sweep.x_axis
    return sorted(sweep.attempted_points(), key=functools.partial(_x, x_axis))


def _x(x_axis: str | None, point: Point) -> float:
    return float(point[x_axis]) if x_axis else 0

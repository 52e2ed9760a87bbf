"""The results of a sweep: statistics over its trials, tables and figures."""

import copy
import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from v2xstack.core import frames
from v2xstack.core.errors import SettingError, V2xError, unknown_name, warn
from v2xstack.core.files import PathLike
from v2xstack.core.former import former_readings
from v2xstack.core.tables import write_csv
from v2xstack.experiments import tables
from v2xstack.experiments.catalogue import COMPARED, Catalogue
from v2xstack.experiments.distributions import PooledDistribution
from v2xstack.experiments.grid import Grid, Key, are_numbers
from v2xstack.experiments.grid import Point as Point
from v2xstack.experiments.layout import Layout, Look
from v2xstack.experiments.ownership import OwnFiles
from v2xstack.experiments.plan import DENSITY
from v2xstack.experiments.statistics import Comparison as Comparison
from v2xstack.experiments.statistics import Estimate, with_interval
from v2xstack.experiments.store import SWEEP_FORMAT, TABLES, Record, Store
from v2xstack.experiments.trials import Trials
from v2xstack.metrics.measures import Row

if TYPE_CHECKING:
    from pandas import DataFrame

FAILURES = "failed, and are in no mean"
Metrics = str | Sequence[str]


class PlotOptions(TypedDict, total=False):
    """What every plot of a sweep takes."""

    ax: Any  # a matplotlib Axes to draw in, or one for each panel; it is returned in place of the figure
    x: str | None  # the axis along which values run, or by which curves are set in panels
    labels: Mapping[Any, str]  # text for axes, metrics, watches, flows and the names on an axis
    x_label: str
    y_label: str
    width_in: float


class Sweep:
    """Runs in the order of their axes and seeds. A *point* names a value on each axis that varies.

    A model is named as on its axis, or by its class or an instance. A metric is one of a run, a recorded name,
    or one of a watch or flow, such as "platoon.aoi_ms"; "latency_p99_ms" and the like are percentiles.
    """

    def __init__(self, axes: Mapping[str, Sequence[Any]], records: Iterable[Record]) -> None:
        self._records = list(records)
        self._grid = Grid(axes, self._records)
        self.axes = self._grid.axes

        def order(record: Record) -> list[int]:
            return [*(values.index(record["point"][name]) for name, values in self.axes.items()), record["seed"]]

        self._records.sort(key=order)
        self._by_point: dict[Key, list[Record]] = {}
        for record in self._records:
            self._by_point.setdefault(tuple(record["point"][name] for name in self.axes), []).append(record)
        self._trials = {
            key: Trials([record["result"] | {"seed": record["seed"]} for record in runs if "result" in record])
            for key, runs in self._by_point.items()
        }
        self.catalogue = Catalogue(list(self._trials.values()))
        self._warns = True

    @classmethod
    def load(cls, folder: PathLike) -> "Sweep":
        """Open a sweep folder, finished or not."""
        store = Store(folder)
        manifest = store.manifest()
        return cls(manifest["axes"], store.records(manifest).values())

    @property
    def metrics(self) -> list[str]:
        """The names that `estimate`, `compare` and `plot` take, beside percentiles."""
        return list(self.catalogue.metrics)

    @property
    def lacks(self) -> list[str]:
        """What runs do not hold, as an earlier release stored them or `metrics.distributions` was off."""
        return self.catalogue.lacks

    @property
    def failures(self) -> list[Row]:
        """The runs that raised, with their `error`, `traceback` and `settings`."""
        details = ("seed", "error", "traceback", "settings")
        return [r["point"] | {name: r[name] for name in details} for r in self._records if "result" not in r]

    @property
    def unsettled(self) -> list[Row]:
        """Points with runs whose age was still growing, so that it depends on the run's length; with their `seeds`."""
        seeds = ((point, self._unsettled_seeds(point)) for point in self.points())
        return [point | {"seeds": found} for point, found in seeds if found]

    @property
    def notes(self) -> dict[str, list[Row]]:
        """What was assumed or left out in reading the inputs, each with the points that it concerns."""
        found: dict[str, list[Row]] = {}
        for point in self.points():
            notes = [note for run in self.results(point) for note in run.get("notes", ())]
            records = self._by_point[self._grid.key(point)]
            notes += [note for record in records for note in former_readings(record.get("settings"))]
            for note in dict.fromkeys(notes):
                found.setdefault(note, []).append(point)
        return found

    @property
    def settings(self) -> dict[str, Any]:
        """Those of the first run."""
        return dict(self._records[0]["settings"]) if self._records else {}

    @property
    def x_axis(self) -> str | None:
        """What figures run along: the density if it varies, or else the first numeric axis that does."""
        varied = [name for name, values in self.axes.items() if len(values) > 1 and are_numbers(values)]
        varied = [name for name in varied if name not in self._grid.followers]
        return DENSITY if DENSITY in varied else next(iter(varied), None)

    def scheme_axes(self) -> list[str]:
        """The axes that tell schemes apart: the policy, and whatever else varies but the x axis."""
        x_axis = self.x_axis
        return [name for name, values in self.axes.items() if name != x_axis and (name == "rri" or len(values) > 1)]

    def points(self) -> list[Row]:
        """Every point that has a result."""
        return [self._grid.point(key) for key, trials in self._trials.items() if trials.runs]

    def attempted_points(self) -> list[Row]:
        """Every point that has a run, even if all of them failed."""
        return list(map(self._grid.point, self._by_point))

    def where(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> "Sweep":
        """The part of the sweep with this value, or one of a list of them, on each axis that is named."""
        axes = dict(self.axes)
        for name, wanted in (dict(values or {}) | more).items():
            axis, listed = self._grid.axis(name), wanted if isinstance(wanted, list) and wanted else [wanted]
            axes[axis] = list(dict.fromkeys(self._grid.resolved({axis: value})[axis] for value in listed))
        kept = [run for run in self._records if all(run["point"][name] in axes[name] for name in axes)]
        for axis in self._grid.followers if kept else ():
            axes[axis] = list(dict.fromkeys(run["point"][axis] for run in kept))
        return Sweep(axes, kept)

    def results(self, point: Point) -> list[Row]:
        """A point's runs by seed, each as `Result.to_record` gives it, or as the function's dict."""
        return self._at(point).runs

    def counts(self, point: Point) -> dict[str, int]:
        """How many of a point's runs are `trials` with a result, how many `failed`, and how many are `unsettled`."""
        trials, runs = len(self.results(point)), len(self._by_point.get(self._grid.key(point), ()))
        return {"trials": trials, "failed": runs - trials, "unsettled": len(self._unsettled_seeds(point))}

    def warn_of_failures(self, *points: Point) -> None:
        """Of those at these points, or else at all."""
        keys = dict.fromkeys(map(self._grid.key, points)) or self._by_point
        runs = [record for key in keys for record in self._by_point.get(key, ())] if self._warns else []
        if failed := [record for record in runs if "result" not in record]:
            first = failed[0]
            warn(
                f"{len(failed)} of {len(runs)} runs {FAILURES}; see Sweep.failures. "
                f"The first, at {first['point']} with seed {first['seed']}: {first['error']}"
            )

    def quietly(self) -> "Sweep":
        """The same sweep without warnings of failed runs and undefined values, for a caller that reports them."""
        quiet = copy.copy(self)
        quiet._warns = False
        return quiet

    def estimate(self, metric: str, point: Point) -> Estimate:
        """A metric's mean over trials. A PDR, a percentile and `pdr90_range_m` are of the pooled trials."""
        trials = self._at(point)
        self.catalogue.check(metric)
        self.warn_of_failures(point)
        return self._checked(trials.estimate(metric), len(trials.runs), metric, point)

    def compare(self, metric: str, point: Point, baseline: Point) -> Comparison:
        """Over the seeds for which both have a value. Each run's PDR counts alike here."""
        ours, theirs = self._at(point), self._at(baseline)
        self.catalogue.check(metric)
        self.warn_of_failures(point, baseline)
        comparison = ours.compare(metric, theirs)
        self._checked(comparison.difference, ours.pairs_with(theirs), metric, point, baseline)
        return comparison

    def distribution(self, metric: str, point: Point) -> PooledDistribution:
        """Of `aoi_ms`, `peak_aoi_ms`, `latency_ms` or `inter_reception_ms`, also of a watch or flow."""
        self.catalogue.check_distribution(metric)
        self.warn_of_failures(point)
        if (found := self._at(point).distribution(metric)) is None:
            raise V2xError(f"no run at {point} has a distribution of {metric}")
        return found

    def by_distance(self, metric: str, point: Point) -> list[Row]:
        """`pdr`, `aoi_ms` or `latency_ms` with its interval for each bin of distance, pooled by weight."""
        self.catalogue.check_by_distance(metric)
        self.warn_of_failures(point)
        bins = self._at(point).by_distance(metric).items()
        return [{"from_m": near, "to_m": far} | with_interval(metric, estimate) for (near, far), estimate in bins]

    def rows(self) -> list[Row]:
        """A row for each run: runs.csv."""
        return [
            tables.joined(point, {"seed": values["seed"]} | self.catalogue.without_settings(values, point))
            for point in self.points()
            for values in self._at(point).scalars
        ]

    def summary(self) -> list[Row]:
        """A row for each point, with each metric's 95 % interval: summary.csv."""
        self.warn_of_failures()
        points, each = self.attempted_points(), list(self._trials.values())
        counts, sizes = list(map(self.counts, points)), [len(trials.runs) for trials in each]
        columns = [
            tables.interval_columns(metric, [trials.estimate(metric) for trials in each], sizes)
            for metric in self.metrics or COMPARED
        ]
        return [
            tables.joined(point, {"trials": count.pop("trials")}, *estimates, count)
            for point, count, *estimates in zip(points, counts, *columns, strict=True)
        ]

    def comparisons(self) -> list[Row]:
        """Each scheme against each earlier one at the same place on the x axis: comparisons.csv."""
        self.warn_of_failures()
        x_axis, scheme_axes = self.x_axis, self.scheme_axes()
        pairs = [
            pair
            for pair in itertools.combinations(self.points(), 2)
            if not x_axis or pair[0][x_axis] == pair[1][x_axis]
        ]
        each = [(self._at(point), self._at(baseline)) for baseline, point in pairs]
        columns, sizes = [], [ours.pairs_with(theirs) for ours, theirs in each]
        for metric in self.catalogue.compared:
            found = [ours.compare(metric, theirs) for ours, theirs in each]
            columns.append(tables.interval_columns(f"{metric}_difference", [one.difference for one in found], sizes))
            columns.append([with_interval(f"{metric}_change", one.change) for one in found])
        return [
            tables.joined(point, {f"baseline_{name}": baseline[name] for name in scheme_axes}, *estimates)
            for (baseline, point), *estimates in zip(pairs, *columns, strict=True)
        ]

    def to_frame(self, table: str = "runs") -> "DataFrame":
        """The "runs", "summary", "comparisons" or "failures" as a pandas DataFrame."""
        makers = {"runs": self.rows, "summary": self.summary, "comparisons": self.comparisons}
        makers["failures"] = lambda: self.failures
        if table not in makers:
            raise unknown_name("table", str(table), makers)
        return frames.to_frame(makers[table]())

    def to_latex(
        self,
        metrics: Metrics | None = None,
        *,
        labels: Mapping[Any, str] | None = None,
        digits: int | Mapping[str, int] | None = None,
    ) -> str:
        """A table of value ± margin for each point. It needs the LaTeX package booktabs."""
        chosen = self.catalogue.headlines if metrics is None else self.catalogue.checked(metrics)
        self.warn_of_failures()
        return tables.latex(self.layout(labels=labels), chosen, digits)

    def plot(
        self,
        metric: Metrics = "aoi_ms",
        path: PathLike | None = None,
        *,
        force: bool = False,
        **options: Unpack[PlotOptions],
    ) -> Any:
        """One or more metrics along the x axis, a line for each scheme. With a path, the figure is saved too."""
        from v2xstack.experiments import plots

        metrics, (layout, look) = self.catalogue.checked(metric), self._laid_out(options)
        values = plots.values_of(layout, metrics)
        for point, name, estimate in values:
            self._checked(estimate, len(self.results(point)), name, point)
        return plots.present(plots.metric_figure(layout, metrics, values, look), path, force=force, ax=look.ax)

    def plot_gain(
        self,
        metric: Metrics,
        baseline: Point,
        path: PathLike | None = None,
        *,
        force: bool = False,
        **options: Unpack[PlotOptions],
    ) -> Any:
        """In per cent, paired by seed, against the point that has `baseline` in place of its own values.

        The gain of an age, a latency or an error is its reduction, and of anything else its increase.
        """
        from v2xstack.experiments import plots

        metrics, (layout, look) = self.catalogue.checked(metric), self._laid_out(options)
        base, values = self._grid.resolved(baseline), []
        if base and base.keys().isdisjoint(layout.axes):
            raise SettingError(f"the baseline {base} only follows another axis; name one of {layout.varied_axes}")
        for (point, ours), name in itertools.product(layout.trials, metrics):
            against = {axis: point[axis] for axis in layout.axes} | base
            if (theirs := self._at(against)) is not ours or layout.x_axis in base:
                difference, change = ours.compare(name, theirs)
                self._checked(difference, ours.pairs_with(theirs), name, point, against)
                values.append(plots.Value(point, name, change))
        return plots.present(plots.gain_figure(layout, metrics, values, base, look), path, force=force, ax=look.ax)

    def plot_by_distance(
        self,
        metric: Metrics = "pdr",
        path: PathLike | None = None,
        *,
        force: bool = False,
        **options: Unpack[PlotOptions],
    ) -> Any:
        """`pdr`, `aoi_ms` or `latency_ms` against the distance from sender to receiver, with bands."""
        from v2xstack.experiments import plots

        metrics = self.catalogue.checked(metric, self.catalogue.check_by_distance)
        layout, look = self._laid_out(options)
        return plots.present(plots.distance_figure(layout, metrics, look), path, force=force, ax=look.ax)

    def plot_distribution(
        self,
        metric: Metrics = "aoi_ms",
        path: PathLike | None = None,
        *,
        kind: Literal["ccdf", "ecdf"] = "ccdf",
        force: bool = False,
        **options: Unpack[PlotOptions],
    ) -> Any:
        """The pooled distribution of each point, with its band."""
        from v2xstack.experiments import plots

        if kind not in ("ccdf", "ecdf"):
            raise unknown_name("kind", str(kind), ("ccdf", "ecdf"))
        metrics = self.catalogue.checked(metric, self.catalogue.check_distribution)
        layout, look = self._laid_out(options)
        return plots.present(plots.distribution_figure(layout, metrics, kind, look), path, force=force, ax=look.ax)

    def layout(self, x: str | None = None, labels: Mapping[Any, str] | None = None) -> Layout:
        """Every attempted point with its trials, for a figure or a table."""
        if not isinstance(labels, Mapping | None):
            raise SettingError(f"labels = {labels!r}: must be a dict, such as {{'fixed:100': 'Baseline'}}")
        trials = [(self._grid.point(key), trials) for key, trials in self._trials.items()]
        texts = {name: str(text) for name, text in (labels or {}).items()}
        x_axis = self.x_axis if x is None else self._grid.axis(x)
        axes = {
            name: values for name, values in self.axes.items() if name == x_axis or name not in self._grid.followers
        }
        return Layout(axes, x_axis, trials, texts)

    def write_tables(self, folder: PathLike, *, force: bool = False) -> None:
        files, quiet = OwnFiles(folder, force), self.quietly()
        failures = [{name: value for name, value in row.items() if name != "settings"} for row in self.failures]
        content = dict(zip(TABLES, (self.rows(), quiet.summary(), quiet.comparisons(), failures), strict=True))
        files.check(name for name, rows in content.items() if rows)
        for name, rows in content.items():
            if rows:
                versioned = [row | {"format_version": SWEEP_FORMAT} for row in rows]
                files.write(name, functools.partial(write_csv, rows=versioned))
            else:
                files.remove(name)

    def __repr__(self) -> str:
        return f"<Sweep of {self._extent()}>"

    def _repr_html_(self) -> str:
        notes = [f"Sweep of {self._extent()}.", "± is a 95 % interval over trials."]
        notes += [f"It lacks {', '.join(self.lacks)}, as {self.catalogue.cause_of_lacks}."] * bool(self.lacks)
        notes += ["In some runs the age has not settled; see unsettled."] * bool(self.unsettled)
        return frames.html_table(tables.text_rows(self.layout(), self.catalogue.headlines), " ".join(notes))

    def _extent(self) -> str:
        axes = " by ".join(f"{name!s} ({len(values)})" for name, values in self.axes.items() if len(values) > 1)
        failed = sum("result" not in record for record in self._records)
        return f"{len(self._records)} run(s) at {axes or 'one point'}" + f", of which {failed} failed" * bool(failed)

    def _at(self, point: Point) -> Trials:
        return self._trials.get(self._grid.key(point)) or Trials([])

    def _laid_out(self, options: PlotOptions) -> tuple[Layout, Look]:
        for name in options.keys() - PlotOptions.__annotations__.keys():
            raise unknown_name("option of a plot", name, PlotOptions.__annotations__)
        if not self.points():
            raise SettingError("this sweep has no result to draw")
        self.warn_of_failures()
        look = Look(options.get("ax"), options.get("width_in"), options.get("x_label"), options.get("y_label"))
        return self.layout(options.get("x"), options.get("labels")), look

    def _checked(self, estimate: Estimate, trials: int, metric: str, *points: Point) -> Estimate:
        if self._warns and tables.is_partial(estimate, trials):
            warn(
                f"{metric} is undefined in {trials - estimate.trials} of {trials} trials at "
                f"{' or '.join(map(str, points))}; its estimate is of the others alone, and may be biased"
            )
        return estimate

    def _unsettled_seeds(self, point: Point) -> list[int]:
        return [run["seed"] for run in self.results(point) if run.get("aoi_is_settled") is False]

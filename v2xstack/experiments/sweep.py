"""The results of a sweep, and statistics over its trials."""

import contextlib
import copy
import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from v2xstack.core import registry, specs
from v2xstack.core.errors import SettingError, V2xError, unknown_name, warn
from v2xstack.core.files import PathLike
from v2xstack.core.tables import write_csv
from v2xstack.experiments.ownership import OwnFiles
from v2xstack.experiments.plan import DENSITY, cell
from v2xstack.experiments.statistics import Estimate, mean_of, ratio_of
from v2xstack.experiments.store import SWEEP_FORMAT, TABLES, Record, Store
from v2xstack.metrics.measures import Row, scalars
from v2xstack.simulation.scenario import MODEL_BASES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Point = Mapping[str, Any]
COMPARED = ("aoi_ms", "peak_aoi_ms", "tracking_error_m", "pdr")
_NOT_METRICS = ("seed", "compiled", "duration_s", "warmup_s", "trace", "aoi_is_settled")
FAILURES = "failed, and are in no mean"


class Comparison(NamedTuple):
    """One point against a baseline, paired by seed. `change` is relative: -0.1 is 10 % lower."""

    difference: Estimate
    change: Estimate


class Sweep:
    """Runs in the order of their axes and seeds. A *point* names a value on each axis that varies.

    A model is named as on its axis, or by its class or an instance.
    """

    def __init__(self, axes: Mapping[str, Sequence[Any]], records: Iterable[Record]) -> None:
        self.axes = {name: sorted(values) if _are_numbers(values) else list(values) for name, values in axes.items()}

        def order(record: Record) -> list[int]:
            return [*(values.index(record["point"][name]) for name, values in self.axes.items()), record["seed"]]

        self._records = sorted(records, key=order)
        self._results: dict[tuple[Any, ...], list[Row]] = {}
        for record in self._records:
            if "result" in record:
                self._results.setdefault(self._key(record["point"]), []).append(
                    record["result"] | {"seed": record["seed"]}
                )
        self._by_point: dict[tuple[Any, ...], list[Record]] = {}
        for record in self._records:
            self._by_point.setdefault(self._key(record["point"]), []).append(record)
        # Runs of different releases have different metrics.
        self._metrics = dict.fromkeys(name for runs in self._results.values() for run in runs for name in scalars(run))
        self._warns = True

    @classmethod
    def load(cls, folder: PathLike) -> "Sweep":
        """Open a sweep folder, finished or not."""
        store = Store(folder)
        manifest = store.manifest()
        return cls(manifest["axes"], store.records(manifest).values())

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
            for note in dict.fromkeys(note for run in self.results(point) for note in run.get("notes", ())):
                found.setdefault(note, []).append(point)
        return found

    @property
    def settings(self) -> dict[str, Any]:
        """Those of the first run."""
        return dict(self._records[0]["settings"]) if self._records else {}

    @property
    def x_axis(self) -> str | None:
        """What figures run along: the density if it varies, or else the first numeric axis that does."""
        varied = [name for name, values in self.axes.items() if len(values) > 1 and _are_numbers(values)]
        pairs = {(point["mobility"], point.get(DENSITY)) for point in self.points() if "mobility" in point}
        if "mobility" in self.axes and len(pairs) == len(self.axes["mobility"]):
            varied = [name for name in varied if name != DENSITY]  # it only follows the mobility model
        return DENSITY if DENSITY in varied else next(iter(varied), None)

    def points(self) -> list[Row]:
        """Every point that has a result."""
        return [dict(zip(self.axes, key, strict=True)) for key in self._results]

    def attempted_points(self) -> list[Row]:
        """Every point that has a run, even if all of them failed."""
        return [dict(zip(self.axes, key, strict=True)) for key in self._by_point]

    def results(self, point: Point) -> list[Row]:
        """A point's runs by seed, each as `Result.to_dict` with `over_time` as columns."""
        return self._results.get(self._key(point), [])

    def counts(self, point: Point) -> dict[str, int]:
        """How many of a point's runs are `trials` with a result, how many `failed`, and how many are `unsettled`."""
        trials, runs = len(self.results(point)), len(self._by_point.get(self._key(point), ()))
        return {"trials": trials, "failed": runs - trials, "unsettled": len(self._unsettled_seeds(point))}

    def rows(self) -> list[Row]:
        """A row for each run: runs.csv."""
        return [point | {"seed": run["seed"]} | scalars(run) for point in self.points() for run in self.results(point)]

    def warn_of_failures(self, *points: Point) -> None:
        """Of those at these points, or else at all."""
        keys = dict.fromkeys(map(self._key, points)) or self._by_point
        runs = [record for key in keys for record in self._by_point.get(key, ())] if self._warns else []
        if failed := [record for record in runs if "result" not in record]:
            first = failed[0]
            warn(
                f"{len(failed)} of {len(runs)} runs {FAILURES}; see Sweep.failures. "
                f"The first, at {first['point']} with seed {first['seed']}: {first['error']}"
            )

    def quietly(self) -> "Sweep":
        """The same sweep without warnings of failed runs, for a caller that reports them itself."""
        quiet = copy.copy(self)
        quiet._warns = False
        return quiet

    def estimate(self, metric: str, point: Point) -> Estimate:
        """A metric's mean over trials. For `pdr`, the counts are pooled before they are divided."""
        runs = self.results(point)
        self.warn_of_failures(point)
        if metric == "pdr" and all("attempts" in run for run in runs):
            return ratio_of([run["received"] for run in runs], [run["attempts"] for run in runs])
        return mean_of(list(self._values(metric, point).values()))

    def compare(self, metric: str, point: Point, baseline: Point) -> Comparison:
        """Over the seeds for which both have a value. Each run's PDR counts alike here."""
        ours, theirs = self._values(metric, point), self._values(metric, baseline)
        self.warn_of_failures(point, baseline)
        pairs = [(value, theirs[seed]) for seed, value in ours.items() if None not in (value, theirs.get(seed))]
        differences = [value - base for value, base in pairs]
        return Comparison(mean_of(differences), ratio_of(differences, [base for _, base in pairs]))

    def summary(self) -> list[Row]:
        """A row for each point, with each metric's 95 % interval: summary.csv."""
        self.warn_of_failures()
        rows, quiet = [], self.quietly()
        for point in self.attempted_points():
            counts = self.counts(point)
            row = point | {"trials": counts.pop("trials")}
            for metric in self._metrics or COMPARED:
                if metric not in _NOT_METRICS:
                    row |= _columns(metric, quiet.estimate(metric, point))
            row |= counts
            rows.append(row)
        return rows

    def comparisons(self) -> list[Row]:
        """Each scheme against each earlier one at the same place on the x axis: comparisons.csv."""
        self.warn_of_failures()
        rows, x_axis, quiet = [], self.x_axis, self.quietly()
        for baseline, point in itertools.combinations(self.points(), 2):
            if x_axis is None or baseline[x_axis] == point[x_axis]:
                row = point | {f"baseline_{name}": baseline[name] for name in self.scheme_axes()}
                for metric in (name for name in COMPARED if name in self._metrics):
                    difference, change = quiet.compare(metric, point, baseline)
                    row |= _columns(f"{metric}_difference", difference) | _columns(f"{metric}_change", change)
                rows.append(row)
        return rows

    def scheme_axes(self) -> list[str]:
        """The axes that tell schemes apart: the policy, and whatever else varies but the x axis."""
        x_axis = self.x_axis
        return [name for name, values in self.axes.items() if name == "rri" or (len(values) > 1 and name != x_axis)]

    def plot(self, metric: str = "aoi_ms", path: PathLike | None = None, *, force: bool = False) -> "Figure":
        """A metric along the x axis, a line for each scheme. With a path, the figure is saved too."""
        from v2xstack.experiments.plots import metric_figure
        from v2xstack.figures.charts import save
        from v2xstack.figures.seal import check_replaceable

        check_replaceable(path, force)
        self.warn_of_failures()
        return save(metric_figure(self.quietly(), metric), path)

    def write_tables(self, folder: PathLike, *, force: bool = False) -> None:
        files, quiet = OwnFiles(folder, force), self.quietly()
        failures = [{name: value for name, value in row.items() if name != "settings"} for row in self.failures]
        tables = dict(zip(TABLES, (self.rows(), quiet.summary(), quiet.comparisons(), failures), strict=True))
        files.check(name for name, rows in tables.items() if rows)
        for name, rows in tables.items():
            if rows:
                versioned = [row | {"format_version": SWEEP_FORMAT} for row in rows]
                files.write(name, functools.partial(write_csv, rows=versioned))
            else:
                files.remove(name)

    def _unsettled_seeds(self, point: Point) -> list[int]:
        return [run["seed"] for run in self.results(point) if run.get("aoi_is_settled") is False]

    def _values(self, metric: str, point: Point) -> dict[int, Any]:
        """By seed."""
        if self._metrics and metric not in self._metrics:
            raise unknown_name("metric", str(metric), self._metrics)
        return {run["seed"]: run.get(metric) for run in self.results(point)}

    def _key(self, point: Any) -> tuple[Any, ...]:
        if not isinstance(point, Mapping):
            if getattr(point, "kind", None) not in MODEL_BASES:
                raise SettingError(f"a point is a dict such as {{'rri': 'fixed:100'}}, or a model; not {point!r}")
            point = {point.kind: point}
        given = {DENSITY if name == f"mobility.{DENSITY}" else name: value for name, value in point.items()}
        for name in given.keys() - self.axes.keys():
            raise unknown_name("axis", str(name), self.axes)
        given = {name: self._on_axis(name, value) for name, value in given.items()}
        for name, values in self.axes.items():
            if given.get(name, values[0]) not in values or (name not in given and len(values) > 1):
                raise SettingError(f"the point {given} needs {name} to be one of {values}")
        return tuple(given.get(name, values[0]) for name, values in self.axes.items())

    def _on_axis(self, axis: str, value: Any) -> Any:
        """A class stands for its defaults, or else for its only value on the axis."""
        if axis not in MODEL_BASES or not (isinstance(value, type | specs.Model)):
            return cell(specs.plain(value))
        stored = {record["point"][axis]: record["settings"].get(axis, {}) for record in self._records}
        name = registry.name_of(axis, value if isinstance(value, type) else type(value))
        same, text = [], name
        with contextlib.suppress(V2xError):
            model = specs.build(MODEL_BASES[axis], value)
            text, varied = specs.spec_text(model), {key.rpartition(".")[2] for key in self.axes if key != axis}
            wanted = {key: item for key, item in specs.describe(model).items() if key not in varied}
            same = [label for label, settings in stored.items() if settings.items() >= wanted.items()]
        if isinstance(value, type) and not same:
            same = [label for label, settings in stored.items() if settings.get("model") == name]
        return same[0] if len(same) == 1 and text not in stored else text


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _columns(name: str, estimate: Estimate) -> Row:
    return {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}

"""The results of a sweep, and statistics over its trials."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from v2xstack.core.errors import SettingError, unknown_name
from v2xstack.core.files import PathLike
from v2xstack.core.tables import write_csv
from v2xstack.experiments.plan import DENSITY
from v2xstack.experiments.statistics import Estimate, mean_of, ratio_of
from v2xstack.experiments.store import SWEEP_FORMAT, Record, Store
from v2xstack.metrics.measures import Row, scalars

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Point = Mapping[str, Any]
COMPARED = ("aoi_ms", "peak_aoi_ms", "tracking_error_m", "pdr")
_NOT_METRICS = ("seed", "compiled", "duration_s", "warmup_s", "trace")


class Comparison(NamedTuple):
    """One point against a baseline, paired by seed. `change` is relative: -0.1 is 10 % lower."""

    difference: Estimate
    change: Estimate


class Sweep:
    """Runs in the order of their axes and seeds. A *point* names a value on each axis that varies."""

    def __init__(self, axes: Mapping[str, Sequence[Any]], records: Iterable[Record]) -> None:
        self.axes = {name: sorted(values) if _are_numbers(values) else list(values) for name, values in axes.items()}

        def order(record: Record) -> list[int]:
            return [*(values.index(record["point"][name]) for name, values in self.axes.items()), record["seed"]]

        self._records = sorted(records, key=order)
        self._results: dict[tuple[Any, ...], list[Row]] = {}
        for record in self._records:
            if "result" in record:
                self._results.setdefault(self._key(record["point"]), []).append(record["result"])

    @classmethod
    def load(cls, folder: PathLike) -> "Sweep":
        """Open a sweep folder, finished or not."""
        store = Store(folder)
        return cls(store.manifest()["axes"], store.records().values())

    @property
    def failures(self) -> list[Row]:
        """The runs that raised, with their `error`, `traceback` and `settings`."""
        details = ("seed", "error", "traceback", "settings")
        return [r["point"] | {name: r[name] for name in details} for r in self._records if "result" not in r]

    @property
    def settings(self) -> dict[str, Any]:
        """Those of the first run."""
        return dict(self._records[0]["settings"]) if self._records else {}

    @property
    def x_axis(self) -> str | None:
        """What figures run along: the density if it varies, or else the first numeric axis that does."""
        varied = [name for name, values in self.axes.items() if len(values) > 1 and _are_numbers(values)]
        if len({(point["mobility"], point[DENSITY]) for point in self.points() if "mobility" in point}) == len(
            self.axes.get("mobility", [0])
        ):
            varied = [name for name in varied if name != DENSITY]  # it only follows the mobility model
        return DENSITY if DENSITY in varied else next(iter(varied), None)

    def points(self) -> list[Row]:
        """Every point that has a result."""
        return [dict(zip(self.axes, key, strict=True)) for key in self._results]

    def results(self, point: Point) -> list[Row]:
        """A point's runs by seed, each as `Result.to_dict` with `over_time` as columns."""
        return self._results.get(self._key(point), [])

    def rows(self) -> list[Row]:
        """A row for each run: runs.csv."""
        return [point | {"seed": run["seed"]} | scalars(run) for point in self.points() for run in self.results(point)]

    def estimate(self, metric: str, point: Point) -> Estimate:
        """A metric's mean over trials. For `pdr`, the counts are pooled before they are divided."""
        runs = self.results(point)
        if metric == "pdr":
            return ratio_of([run["received"] for run in runs], [run["attempts"] for run in runs])
        return mean_of([_metric(run, metric) for run in runs])

    def compare(self, metric: str, point: Point, baseline: Point) -> Comparison:
        """Over the seeds for which both have a value. Each run's PDR counts alike here."""
        ours, theirs = ({run["seed"]: _metric(run, metric) for run in self.results(each)} for each in (point, baseline))
        pairs = [(value, theirs[seed]) for seed, value in ours.items() if None not in (value, theirs.get(seed))]
        differences = [value - base for value, base in pairs]
        return Comparison(mean_of(differences), ratio_of(differences, [base for _, base in pairs]))

    def summary(self) -> list[Row]:
        """A row for each point, with each metric's 95 % interval: summary.csv."""
        rows = []
        for point in self.points():
            row = point | {"trials": len(self.results(point))}
            for metric in scalars(self.results(point)[0]):
                if metric not in _NOT_METRICS:
                    row |= _columns(metric, self.estimate(metric, point))
            rows.append(row)
        return rows

    def comparisons(self) -> list[Row]:
        """Each scheme against each earlier one at the same place on the x axis: comparisons.csv."""
        rows, x_axis = [], self.x_axis
        for baseline, point in itertools.combinations(self.points(), 2):
            if x_axis is None or baseline[x_axis] == point[x_axis]:
                row = point | {f"baseline_{name}": baseline[name] for name in self.scheme_axes()}
                for metric in COMPARED:
                    difference, change = self.compare(metric, point, baseline)
                    row |= _columns(f"{metric}_difference", difference) | _columns(f"{metric}_change", change)
                rows.append(row)
        return rows

    def scheme_axes(self) -> list[str]:
        """The axes that tell schemes apart: the policy, and whatever else varies but the x axis."""
        x_axis = self.x_axis
        return [name for name, values in self.axes.items() if name == "rri" or (len(values) > 1 and name != x_axis)]

    def plot(self, metric: str = "aoi_ms", path: PathLike | None = None) -> "Figure":
        """A metric along the x axis, a line for each scheme. With a path, the figure is saved too."""
        from v2xstack.experiments.plots import metric_figure
        from v2xstack.figures.charts import save

        return save(metric_figure(self, metric), path)

    def write_tables(self, folder: PathLike) -> None:
        failures = [{name: value for name, value in row.items() if name != "settings"} for row in self.failures]
        tables = {"runs": self.rows(), "summary": self.summary(), "comparisons": self.comparisons(), "failed": failures}
        for name, rows in tables.items():
            path = Path(folder, f"{name}.csv")
            if rows:
                write_csv(path, [row | {"format_version": SWEEP_FORMAT} for row in rows])
            else:
                path.unlink(missing_ok=True)

    def _key(self, point: Point) -> tuple[Any, ...]:
        for name in point.keys() - self.axes.keys():
            raise unknown_name("axis", name, self.axes)
        for name, values in self.axes.items():
            if point.get(name, values[0]) not in values or (name not in point and len(values) > 1):
                raise SettingError(f"the point {dict(point)} needs {name} to be one of {values}")
        return tuple(point.get(name, values[0]) for name, values in self.axes.items())


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _metric(run: Row, metric: str) -> Any:
    if metric not in run or isinstance(run[metric], list | dict):
        raise unknown_name("metric", metric, scalars(run))
    return run[metric]


def _columns(name: str, estimate: Estimate) -> Row:
    return {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}

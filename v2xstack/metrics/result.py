"""What a run returns."""

import functools
import importlib.metadata
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from v2xstack.core import frames
from v2xstack.core.errors import InputFileError, SettingError, V2xError, unknown_name
from v2xstack.core.files import PathLike, read_json
from v2xstack.core.former import former_readings
from v2xstack.metrics import tables
from v2xstack.metrics.distribution import DISTRIBUTIONS, Distribution
from v2xstack.metrics.folder import RESULT_FILE, RESULT_FORMAT, ResultFolder
from v2xstack.metrics.measures import RANGE_PDR, Row, pooled_metrics, range_at_pdr, scalars
from v2xstack.radio.packet import BSM_FLOW

if TYPE_CHECKING:
    from pandas import DataFrame

_NOT_IN_SUMMARY = ("over_time", "nodes", "node_sums", "slot_ms", "distributions")
_SAME_FOR_ALL_PARTS = ("format_version", "notes", "settings", "versions")
_PARTS = ("other_flows", "watched")
_LEFT_OUT_IF_EMPTY = (*_PARTS, "recorded", "recordings")
_TIME_SERIES = (
    "to_s",
    "aoi_ms",
    "peak_aoi_ms",
    "tracking_error_m",
    "pdr",
    "mean_rri_ms",
    "cbr",
    "received",
    "attempts",
)
NEW_METRICS = (
    "packets_heard", "energy_mj", "transmissions_per_packet", "goodput_kbps", "slots_sending", "slots_sensing",
    "slots_asleep",
)  # fmt: skip
_OF_DISTRIBUTIONS = ("distributions", "aoi_by_distance", "latency_by_distance")


@attrs.frozen(kw_only=True)
class Metrics:
    """The metrics of the packets that some nodes sent, after the warm-up. Undefined is None."""

    aoi_ms: float | None
    peak_aoi_ms: float | None
    tracking_error_m: float | None
    pdr: float | None
    mean_rri_ms: float | None
    cbr: float | None
    latency_ms: float | None
    inter_reception_ms: float | None
    packets_sent: int
    packets_dropped: int
    transmissions: int
    attempts: int
    received: int
    lost_half_duplex: int
    lost_too_weak: int
    lost_interference: int
    lost_dropped: int
    # These are None in a result that an earlier release stored.
    packets_heard: int | None = None  # by these nodes, from any sender at any distance
    energy_mj: float | None = None  # radiated
    transmissions_per_packet: float | None = None
    goodput_kbps: float | None = None  # on a link
    slots_sending: int | None = None
    slots_sensing: int | None = None
    slots_asleep: int | None = None

    def _repr_html_(self) -> str:
        return frames.html_table([{"metric": name, "value": value} for name, value in attrs.asdict(self).items()])


@attrs.frozen(kw_only=True)
class Result(Metrics):
    """The metrics of a whole run, with its tables (lists of rows) and all that is needed to repeat it.

    They are those of the BSMs; `flow` gives the same for another flow, and `watched` for some of the links.
    """

    aoi_p95_ms: float | None
    aoi_p99_ms: float | None
    aoi_fairness: float | None
    weighted_aoi_ms: float | None
    age_cost_quadratic: float | None
    age_cost_exponential: float | None
    age_over_limit: float | None
    vehicles: int
    seed: int
    duration_s: float
    warmup_s: float
    compiled: bool
    # These three are None in a result that an earlier release stored.
    pdr90_range_m: float | None = None
    aoi_is_settled: bool | None = None
    silent_share: float | None = None  # of the link time in range: not heard since the link came into range
    notes: list[str] = attrs.field(factory=list, repr=False)  # what was assumed or left out in reading the inputs
    pdr_by_distance: list[Row] = attrs.field(repr=False)
    rri_distribution: list[Row] = attrs.field(repr=False)
    over_time: list[Row] = attrs.field(repr=False)
    nodes: list[Row] = attrs.field(repr=False)
    settings: dict[str, Any] = attrs.field(repr=False)
    versions: dict[str, str] = attrs.field(repr=False)
    recorded: dict[str, float | None] = attrs.field(factory=dict, repr=False)  # the mean of each name's values
    recordings: dict[str, Row] = attrs.field(factory=dict, repr=False)  # their count, mean, sum, min, max and last
    _watched: dict[str, "Result"] = attrs.field(factory=dict, repr=False)
    _distributions: dict[str, Row] = attrs.field(factory=dict, repr=False)
    # The raw sums behind `nodes`, so that `group` pools before it divides.
    _node_sums: dict[str, list[float]] = attrs.field(repr=False)
    _slot_ms: float = attrs.field(repr=False)
    _flow_name: str = attrs.field(default=BSM_FLOW, repr=False)
    _other_flows: dict[str, "Result"] = attrs.field(factory=dict, repr=False)

    @property
    def flows(self) -> list[str]:
        """The names that `flow` takes, its own first."""
        return [self._flow_name, *self._other_flows]

    def flow(self, name: str) -> "Result":
        """The result of one flow's packets. The RRIs and `cbr` belong to no flow, and stand with the BSMs."""
        if name == self._flow_name:
            return self
        if name not in self.flows:
            raise unknown_name("flow", str(name), self.flows)
        watched = {watch: part.flow(name) for watch, part in self._watched.items()}
        return attrs.evolve(self._other_flows[name], notes=self.notes, settings=self.settings, watched=watched)

    @property
    def watched(self) -> dict[str, "Result"]:
        """The result of each `Simulation.watch`, by its name."""
        parts = self._watched.items()
        return {name: attrs.evolve(part, notes=self.notes, settings=self.settings) for name, part in parts}

    @property
    def lacks(self) -> list[str]:
        """What it does not hold, as an earlier release stored it or `metrics.distributions` was off."""
        of_releases = list(NEW_METRICS) if self.energy_mj is None else []
        return of_releases + list(() if self._distributions else _OF_DISTRIBUTIONS)

    def distribution(self, metric: str) -> Distribution:
        """Of `aoi_ms`, `peak_aoi_ms`, `latency_ms` or `inter_reception_ms`."""
        if metric not in DISTRIBUTIONS:
            raise unknown_name("distribution", str(metric), DISTRIBUTIONS)
        self._require("distributions")
        return Distribution.from_dict(metric, self._distributions.get(metric, {}))

    def range_m(self, pdr: float = RANGE_PDR) -> float | None:
        """The distance at which the PDR first falls below this; None if the bins do not show it."""
        if not (isinstance(pdr, int | float) and 0 < pdr <= 1):
            raise SettingError(f"pdr = {pdr!r}: must be above 0, and at most 1")
        return range_at_pdr(self.pdr_by_distance, pdr)

    def group(self, nodes: Iterable[Any]) -> Metrics:
        """The metrics of what these nodes (or node ids) sent, to all in range: how fresh everyone's view of them is.

        It chooses senders alone. For the links within a group, or to one, use `Simulation.watch`.
        """
        index_of = {str(row["node"]): index for index, row in enumerate(self.nodes)}
        wanted = {str(getattr(node, "id", node)) for node in nodes}
        for unknown in sorted(wanted - index_of.keys()):
            raise SettingError(f"this result has no node {unknown!r}")
        indices = sorted(index_of[node] for node in wanted)
        sums = {name: sum(column[index] for index in indices) for name, column in self._node_sums.items()}
        return Metrics(**pooled_metrics(sums, self._slot_ms))

    def plot(
        self,
        path: PathLike | None = None,
        *,
        force: bool = False,
        panels: str | Sequence[str] | None = None,
        label: str = "",
        ax: Any = None,
    ) -> Any:
        """Age and RRI over time, PDR by distance and the RRIs in use; in a single `ax`, the PDR by distance.

        `panels` chooses others, such as "aoi_by_distance". Returns the figure, or `ax` if that is given. With a path,
        the figure is saved too. Only with `force` does it replace a file that is no earlier figure of ours.
        """
        from v2xstack.figures import canvas, single_run

        if panels is None:
            panels = "pdr_by_distance" if hasattr(ax, "plot") else single_run.OVERVIEW
        names = [panels] if isinstance(panels, str) else list(panels)
        self._require(*names)
        figure = single_run.panels(self.to_dict(complete=True), names, label, ax)
        return canvas.present(figure, path, force=force, ax=ax)

    def to_frame(self, table: str = "metrics") -> "DataFrame":
        """The "metrics", with a row for each watch and flow; "recordings"; or a table such as "nodes"."""
        return frames.to_frame(tables.rows(self.to_dict(complete=True), table))

    def scalars(self) -> Row:
        """Every metric that is one number, the recorded ones too."""
        return scalars(self.to_dict()) | self.recorded

    def to_dict(self, *, complete: bool = False) -> Row:
        """What `--json` prints. With `complete`, also the distributions and the tables over time and per node."""
        return self._values(() if complete else _NOT_IN_SUMMARY)

    def to_record(self) -> Row:
        """What a sweep keeps of a run: `to_dict`, the distributions, and the main columns of `over_time`."""
        over_time = {name: [row[name] for row in self.over_time] for name in _TIME_SERIES}
        return self._values(set(_NOT_IN_SUMMARY) - {"distributions"}) | {"over_time": over_time}

    def save(self, folder: PathLike, *, overwrite: bool = False, force: bool = False) -> None:
        """Write result.json, which holds everything, and each table as CSV.

        `overwrite` replaces another result. `force` also replaces files that v2xstack did not write.
        """
        ResultFolder(folder, overwrite=overwrite, force=force).store(self.to_dict(complete=True))

    @classmethod
    def load(cls, folder: PathLike) -> "Result":
        """Open what `save` or `--out` wrote."""
        path = Path(folder, RESULT_FILE) if Path(folder).is_dir() else Path(folder)
        values = read_json(path, "result", RESULT_FORMAT)
        if (former := former_readings(values.get("settings"))) and isinstance(values.get("notes", []), list):
            values["notes"] = [note for note in values.get("notes", []) if note not in former] + former
        try:
            result = _from_values(values)
            # Earlier releases stored the curve alone.
            return result if "pdr90_range_m" in values else attrs.evolve(result, pdr90_range_m=result.range_m())
        except (KeyError, TypeError) as error:
            raise InputFileError(f"{path}: not a complete result; it lacks {error}") from None

    def _repr_html_(self) -> str:
        return tables.html(self.to_dict(), self.lacks)

    def _values(self, left_out: Iterable[str]) -> Row:
        values = {field.name.lstrip("_"): getattr(self, field.name) for field in attrs.fields(Result)}
        for name in _PARTS:
            values[name] = {key: _own_values(part._values(left_out)) for key, part in values[name].items()}
        unused = [name for name in _LEFT_OUT_IF_EMPTY if not values[name]] + ["flow_name"] * (self.flows[0] == BSM_FLOW)
        kept = {name: value for name, value in values.items() if name not in left_out and name not in unused}
        return {"format_version": RESULT_FORMAT, **kept}

    def _require(self, *names: str) -> None:
        for name in set(names) & set(self.lacks):
            cause = "an earlier release stored it" if self.energy_mj is None else "metrics.distributions was off"
            raise V2xError(f"this result has no {name}, as {cause}; run it again. It lacks {', '.join(self.lacks)}")


def taken_names() -> set[str]:
    """Those that a recorded metric cannot have: a result's own, and the further columns of a sweep's tables."""
    columns = {"format_version", "trials", "failed", "unsettled", "trace", "watch", "flow"}
    return {field.name.lstrip("_") for field in attrs.fields(Result)} | columns


def _own_values(part: Row) -> Row:
    return {name: value for name, value in part.items() if name not in _SAME_FOR_ALL_PARTS}


def _from_values(values: Row) -> Result:
    shared, parts = {name: values[name] for name in _SAME_FOR_ALL_PARTS if name in values}, {}
    for name in (*_PARTS, "recordings", "distributions"):
        stored = values.get(name, {})
        if not (isinstance(stored, dict) and all(isinstance(own, dict) for own in stored.values())):
            raise KeyError(name)
        if name in _PARTS:
            parts[name] = {key: _from_values(shared | own) for key, own in stored.items()}
    return Result(**_field_values(values | parts))


def _field_values(stored: Row) -> Row:
    """All that a result must have, and the optional ones that were stored."""
    fields = {field.name.lstrip("_"): field for field in attrs.fields(Result)}
    return {name: stored[name] for name, field in fields.items() if field.default is attrs.NOTHING or name in stored}


@functools.cache
def _versions() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in ("v2xstack", "numpy", "numba")}
    return {**packages, "python": platform.python_version()}


def versions() -> dict[str, str]:
    return dict(_versions())

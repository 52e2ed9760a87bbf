"""A league's result: who saves how much age, and at what price."""

import statistics
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from v2xstack.core import frames
from v2xstack.core.errors import unknown_name
from v2xstack.experiments.statistics import Estimate, mean_of, ratio_of, with_interval
from v2xstack.league.conduct import DEPARTURES
from v2xstack.league.rules import BYSTANDER, VERSION, Role, Rules
from v2xstack.metrics.measures import Row

if TYPE_CHECKING:
    from pandas import DataFrame

Runs = Mapping[str, Sequence[Row]]  # for each scene, in the order of the seeds
PRICES = ("pdr", "aoi_p99_ms", "aoi_fairness", "airtime", "cbr")


class Contender(NamedTuple):
    """A yardstick has several `variants`, of which the best counts in each scene."""

    role: Role
    variants: Mapping[str, Runs]


class League:
    """`saving` is the share of the age that an entry saves against the best of the paper's five in each scene.

    Intervals are 95 % and paired by seed. An entry with a failed run is in `failures`, and has no row.
    """

    baselines: dict[str, str]  # the best of the paper's five in each scene

    def __init__(self, rules: Rules, contenders: Mapping[str, Contender], failures: list[Row]) -> None:
        self.rules, self.failures = rules, failures
        self._roles = {name: each.role for name, each in contenders.items()}
        self._chosen = {name: _best(each.variants, rules) for name, each in contenders.items()}
        self._runs = {
            name: {scene: contenders[name].variants[variant][scene] for scene, variant in chosen.items()}
            for name, chosen in self._chosen.items()
        }
        paper = {name: self._runs[name] for name, role in rules.field.items() if role == "paper"}
        self.baselines = _best(paper, rules)
        self._savings = {
            name: {
                scene: savings(_ages(runs[scene]), _ages(paper[best][scene])) for scene, best in self.baselines.items()
            }
            for name, runs in self._runs.items()
        }
        self._order = sorted(self._runs, key=lambda name: -statistics.fmean(self._scores(name)))

    def lead(self, entry: str, other: str, scene: str | None = None) -> Estimate:
        """How much more `entry` saves than `other`, over all scenes or in one."""
        ours, theirs = self._scores(entry, scene), self._scores(other, scene)
        return mean_of([own - rival for own, rival in zip(ours, theirs, strict=True)])

    def rows(self) -> list[Row]:
        """A row for each entry, the best first: league.csv. Yardsticks have no rank. Prices are means over scenes."""
        ranked, rows = [name for name in self._order if self._roles[name] != "yardstick"], []
        for name in self._order:
            rank = ranked.index(name) + 1 if name in ranked else None
            lead = self.lead(name, ranked[rank]) if rank and rank < len(ranked) else mean_of([])
            runs = [run for scene in self._runs[name].values() for run in scene]
            departures = [kind for kind in DEPARTURES if any(run[f"departs_{kind}"] for run in runs)]
            rows.append(
                {"rank": rank, "entry": name, "role": self._roles[name]}
                | with_interval("saving", mean_of(self._scores(name)))
                | with_interval("lead_over_next", lead)
                | {price: _mean(runs, price) for price in PRICES}
                | self._harm(name)
                | {"is_standard": not departures, "departures": " ".join(departures)}
                | {"unsettled_runs": sum(run["aoi_is_settled"] is False for run in runs)}
            )
        return rows

    def scene_rows(self) -> list[Row]:
        """A row for each entry in each scene: scenes.csv."""
        return [
            {"entry": name, "scene": scene, "variant": self._chosen[name][scene], "baseline": self.baselines[scene]}
            | with_interval("aoi_ms", mean_of(_ages(runs)))
            | with_interval("saving", mean_of(self._scores(name, scene)))
            | {price: _mean(runs, price) for price in PRICES}
            for name in self._order
            for scene, runs in self._runs[name].items()
        ]

    def run_rows(self) -> list[Row]:
        """A row for each run: runs.csv."""
        by_scene = ((name, *each) for name in self._order for each in self._runs[name].items())
        return [{"entry": name, "scene": scene, **run} for name, scene, runs in by_scene for run in runs]

    def to_frame(self, table: str = "league") -> "DataFrame":
        """The "league", "scenes" or "runs" as a pandas DataFrame."""
        makers = {"league": self.rows, "scenes": self.scene_rows, "runs": self.run_rows}
        if table not in makers:
            raise unknown_name("table", str(table), makers)
        return frames.to_frame(makers[table]())

    def __repr__(self) -> str:
        return f"<League {VERSION}, {self.rules.mode}, of {len(self._order)} entries>"

    def _repr_html_(self) -> str:
        shown = ("rank", "entry", "role", "saving", "saving_low", "saving_high", *PRICES, "is_standard")
        return frames.html_table([{name: row[name] for name in shown} for row in self.rows()])

    def _scores(self, entry: str, scene: str | None = None) -> list[float]:
        """For each seed."""
        if entry not in self._savings:
            raise unknown_name("entry", entry, self._savings)
        if scene is not None and scene not in self.baselines:
            raise unknown_name("scene", scene, self.baselines)
        by_scene = self._savings[entry]
        return by_scene[scene] if scene else list(map(statistics.fmean, zip(*by_scene.values(), strict=True)))

    def _harm(self, entry: str) -> Row:
        """The bystanders' relative change, against a fleet in which all are like them."""
        harm: Row = {}
        for scene in (name for name, each in self.rules.scenes.items() if each.is_mixed):
            for metric in ("bystander_aoi_ms", "bystander_pdr"):
                beside, alone = ([run[metric] for run in self._runs[name][scene]] for name in (entry, BYSTANDER))
                change = ratio_of([a - b for a, b in zip(beside, alone, strict=True)], alone)
                harm |= with_interval(f"{metric.removesuffix('_ms')}_change", change)
        return harm


def savings(ages: Sequence[float], baseline: Sequence[float]) -> list[float]:
    """A value for each seed, whose mean is one less the ratio of the mean ages, and whose spread is that ratio's.

    This is the delta method. Its terms can be averaged over scenes, and stay paired.
    """
    base = statistics.fmean(baseline)
    ratio = statistics.fmean(ages) / base
    return [1 - ratio - (age - ratio * rival) / base for age, rival in zip(ages, baseline, strict=True)]


def _best(variants: Mapping[str, Runs], rules: Rules) -> dict[str, str]:
    def best_in(scene: str) -> str:
        return min(variants, key=lambda name: statistics.fmean(_ages(variants[name][scene])))

    return {scene: best_in(scene) for scene in rules.scenes}


def _ages(runs: Sequence[Row]) -> list[float]:
    return [run["aoi_ms"] for run in runs]


def _mean(runs: Sequence[Row], metric: str) -> float | None:
    return mean_of([run[metric] for run in runs]).value

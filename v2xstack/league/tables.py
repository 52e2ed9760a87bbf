"""A league's tables as text, for the terminal and the page."""

from collections.abc import Callable

from v2xstack.experiments.statistics import Estimate
from v2xstack.league.conduct import DEPARTURES
from v2xstack.league.rules import BYSTANDER, JUDGED_S, VERSION
from v2xstack.league.standings import League
from v2xstack.metrics.measures import Row
from v2xstack.reports.page import Table

_COLUMNS = (
    *("", "Entry", "Kind", "Within the standard", "Age saved %", "Lead over next", "PDR", "Age 99 % ms", "Fairness"),
    *("Airtime %", "Fixed half: age %", "PDR %"),
)


def ranking_table(league: League) -> Table:
    rows = [
        [
            str(row["rank"] or ""),
            row["entry"],
            "knows more" if row["role"] == "yardstick" else row["role"],
            "yes" if row["is_standard"] else f"no: {row['departures'].replace(' ', ', ').replace('_', ' ')}",
            estimate_of(row, "saving").text(1, 100),
            estimate_of(row, "lead_over_next").text(1, 100),
            *(_number(row[name], digits) for name, digits in (("pdr", 2), ("aoi_p99_ms", 0), ("aoi_fairness", 2))),
            _number(100 * row["airtime"], 2),
            *(estimate_of(row, f"bystander_{name}_change").text(0, 100) for name in ("aoi", "pdr")),
        ]
        for row in league.rows()
    ]
    note = (
        "Age saved: against the best of the paper's five in each scene, as a mean over the scenes. ± is a 95 % "
        "interval, paired by seed. Airtime is a vehicle's share of the pool. The last two columns are the change for "
        f"the half of a fleet that stays on {BYSTANDER}. What knows more than a vehicle can is a yardstick, unranked."
    )
    return Table(f"League {VERSION}, {league.rules.mode}", note, _COLUMNS, rows, 4)


def savings_table(league: League) -> Table:
    note = "The best of the paper's five: " + ", ".join(f"{best} in {at}" for at, best in league.baselines.items())
    return _by_scene(
        league, "Age saved in each scene, %", f"{note}.", lambda row: estimate_of(row, "saving").text(0, 100)
    )


def ages_table(league: League) -> Table:
    def cell(row: Row) -> str:
        return estimate_of(row, "aoi_ms").text(0) + ("" if row["variant"] == row["entry"] else f" ({row['variant']})")

    return _by_scene(league, "Age in each scene, ms", "A yardstick has its best setting for each scene.", cell)


def scenes_table(league: League) -> Table:
    rules = league.rules
    note = (
        f"Seeds {rules.first_seed} to {rules.first_seed + rules.trials - 1}. A run lasts {rules.duration_s:g} s, "
        f"and counts from {rules.warmup_s:g} s."
    )
    return Table(
        "Scenes", note, ("Scene", "What it is"), [(name, each.description) for name, each in rules.scenes.items()], 2
    )


def departures_table() -> Table:
    note = f"Judged from the events of each run's last {JUDGED_S} s. The scene's own selector counts as given."
    rows = [(name.replace("_", " "), text) for name, text in DEPARTURES.items()]
    return Table("Departures from the standard", note, ("Name", "The entry"), rows, 2)


def failures_table(league: League) -> Table:
    rows = [[str(row[name]) for name in ("entry", "scene", "seed", "error")] for row in league.failures]
    return Table("Failed runs", "These entries are not ranked.", ("Entry", "Scene", "Seed", "Error"), rows, 4)


def unsettled_note(league: League) -> str:
    """Empty if there is none."""
    counts = [f"{row['entry']} ({row['unsettled_runs']})" for row in league.rows() if row["unsettled_runs"]]
    return f"The age was still growing, so a longer run would show more, in runs of {', '.join(counts)}." * bool(counts)


def estimate_of(row: Row, name: str) -> Estimate:
    value, high = row.get(name), row.get(f"{name}_high")
    return Estimate(value, None if value is None or high is None else high - value, 0)


def _by_scene(league: League, title: str, note: str, cell: Callable[[Row], str]) -> Table:
    rows: dict[str, list[str]] = {}
    for row in league.scene_rows():
        rows.setdefault(row["entry"], [row["entry"]]).append(cell(row))
    return Table(title, note, ("Entry", *league.rules.scenes), list(rows.values()))


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:.{digits}f}"

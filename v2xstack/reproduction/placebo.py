"""What AoI-RRI's feedback is worth: the policy against itself with a coin in place of the age."""

from collections.abc import Sequence

from v2xstack.experiments.statistics import Estimate, mean_of
from v2xstack.experiments.sweep import Sweep
from v2xstack.reports.page import Table

PLACEBO = "aoi-rri:feedback=coin"
_FINDINGS = {
    "helps": "The feedback helps",
    "harms": "The feedback does harm",
    "no effect shown": "The feedback has no effect that these trials can show",
}


def placebo_table(sweep: Sweep, densities: Sequence[int]) -> Table:
    rows = []
    for density in densities:
        real, placebo = ({"rri": rri, "density_per_km": density} for rri in ("aoi-rri", PLACEBO))
        levels = [sweep.estimate(metric, at).text() for metric in ("aoi_ms", "mean_rri_ms") for at in (real, placebo)]
        saved = saved_percent(sweep, "aoi-rri", PLACEBO, [density])
        rows.append([str(density), *levels, saved.text(), _verdict(saved)])
    saved = saved_percent(sweep, "aoi-rri", PLACEBO, densities)
    rows.append(["Mean", "", "", "", "", saved.text(), _verdict(saved)])
    note = (
        f"{_FINDINGS[_verdict(saved)]}: on average over the densities, AoI-RRI has {saved.text()} % less average age "
        f"than {PLACEBO}. That placebo has the same congestion rule and acts on the same changes of the local age, "
        "but a coin says whether they were for the worse. Intervals are 95 %, paired by seed."
    )
    columns = ["veh/km", "AoI-RRI's AoI ms", "Placebo's AoI ms", "AoI-RRI's RRI ms", "Placebo's RRI ms"]
    return Table("What AoI-RRI's feedback is worth", note, [*columns, "AoI saved %", "Feedback"], rows)


def saved_percent(sweep: Sweep, scheme: str, rival: str, densities: Sequence[int]) -> Estimate:
    """The share of the rival's average age that is saved. Each seed gives one mean over the densities."""
    by_seed: dict[int, list[float]] = {}
    for density in densities:
        ours, theirs = (
            {run["seed"]: run["aoi_ms"] for run in sweep.results({"rri": rri, "density_per_km": density})}
            for rri in (scheme, rival)
        )
        for seed in ours.keys() & theirs.keys():
            if ours[seed] and theirs[seed]:
                by_seed.setdefault(seed, []).append(100 * (1 - ours[seed] / theirs[seed]))
    return mean_of([sum(saved) / len(saved) for saved in by_seed.values() if len(saved) == len(densities)])


def _verdict(saved: Estimate) -> str:
    return "helps" if (saved.low or 0) > 0 else "harms" if (saved.high or 0) < 0 else "no effect shown"

"""`reproduce`: everything in the paper's results, from one call."""

import concurrent.futures
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from v2xstack.core.files import PathLike, write_json
from v2xstack.core.tables import write_csv
from v2xstack.experiments.ownership import OwnFiles
from v2xstack.experiments.running import run_sweep
from v2xstack.experiments.store import TABLES
from v2xstack.experiments.sweep import Sweep
from v2xstack.reports.page import Table
from v2xstack.reports.report import EXTRA_FORMAT, EXTRA_TABLES, REPORT_FILES, write_report
from v2xstack.reproduction.claims import FIXED, SCHEMES, claims_table
from v2xstack.reproduction.ideal import centralised_optimum, table_one
from v2xstack.reproduction.placebo import PLACEBO, placebo_table
from v2xstack.simulation.scenario import Scenario

DENSITIES = tuple(range(20, 161, 20))
_OTHER_COMMON_RRIS = tuple(f"fixed:{rri_ms}" for rri_ms in (30, 40, 60, 70, 80, 90))
_SEARCH_TRIALS = 2
_SOLVER_LIMIT_S = 1.5


def reproduce(
    out: PathLike,
    *,
    trials: int = 10,
    jobs: int | None = None,
    executor: Any = None,
    redo: bool = False,
    progress: Callable[[int, int], object] | bool | None = None,
    force: bool = False,
) -> Sweep:
    """Run the paper's five schemes and AoI-RRI's placebo at eight densities into `out`, and write its report.

    The arguments are those of `run_sweep`. If a run fails, there are no claims, and its sweep is returned.
    """
    scenario, options = (
        Scenario(),
        {"jobs": jobs, "executor": executor, "redo": redo, "progress": progress, "force": force},
    )
    files = OwnFiles(out, force)
    files.check([EXTRA_TABLES, "claims.csv", *REPORT_FILES])
    OwnFiles(Path(out, "common-rri"), force).check(TABLES)
    axes = {"rri": (*SCHEMES, PLACEBO), "density_per_km": DENSITIES}
    sweep = run_sweep(scenario, axes, trials=trials, out=out, **options)
    for name in (EXTRA_TABLES, "claims.csv"):
        files.remove(name)
    if not sweep.failures:
        axes = {"rri": _OTHER_COMMON_RRIS, "density_per_km": DENSITIES}
        search = run_sweep(scenario, axes, trials=min(trials, _SEARCH_TRIALS), out=Path(out, "common-rri"), **options)
        if search.failures:
            return search
        claims = claims_table(sweep)
        columns = ["number", "claim", "paper", "average_aoi", "average_verdict", "peak_aoi", "peak_verdict"]
        rows = [dict(zip(columns, row, strict=True), format_version=EXTRA_FORMAT) for row in claims.rows]
        files.write("claims.csv", functools.partial(write_csv, rows=rows))
        tables = [claims, placebo_table(sweep, DENSITIES), table_one(), _yardsticks(scenario, sweep, search)]
        files.write(EXTRA_TABLES, lambda path: write_json(path, {"format_version": EXTRA_FORMAT, "tables": tables}))
    write_report(out, force=force)
    return sweep


def _yardsticks(scenario: Scenario, sweep: Sweep, search: Sweep) -> Table:
    with concurrent.futures.ThreadPoolExecutor(2) as solvers:
        optima = list(solvers.map(lambda density: _optimum_cells(scenario, density), DENSITIES))
    rows = []
    for density, optimum in zip(DENSITIES, optima, strict=True):
        seeds = {run["seed"] for run in search.results({"rri": _OTHER_COMMON_RRIS[0], "density_per_km": density})}

        def mean(source: Sweep, rri: str, metric: str, density: int = density, seeds: set[int] = seeds) -> float:
            runs = source.results({"rri": rri, "density_per_km": density})
            return float(np.mean([run[metric] for run in runs if run["seed"] in seeds]))

        common = {rri: mean(sweep if rri in FIXED else search, rri, "aoi_ms") for rri in (*FIXED, *_OTHER_COMMON_RRIS)}
        best = min(common, key=common.__getitem__)
        ours = (mean(sweep, "ch-rri", "mean_rri_ms"), common[best], mean(sweep, "aoi-rri", "aoi_ms"))
        rows.append(
            [str(density), *optimum, f"{ours[0]:.1f}", best.removeprefix("fixed:"), *(f"{v:.0f}" for v in ours[1:])]
        )
    note = (
        f"The centralised optimum is for the first trial's vehicles at t = 0, with {_SOLVER_LIMIT_S} s for the solver; "
        f"the gap is to its bound. The rest are means of up to {_SEARCH_TRIALS} trials; the best common RRI is the "
        "one with the lowest AoI among 20, 30, ... 100 ms."
    )
    columns = [
        "veh/km",
        "Optimal mean RRI ms",
        "Gap %",
        "Ch-RRI's ms",
        "Best common RRI ms",
        "Its AoI ms",
        "AoI-RRI's ms",
    ]
    return Table("Yardsticks", note, columns, rows, 0)


def _optimum_cells(scenario: Scenario, density: int) -> list[str]:
    varied = scenario.with_settings({"mobility.density_per_km": density})
    settings, simulation = varied.to_dict(), varied.build()
    simulation.advance(0.001)
    x_m, y_m = np.array([node.position_m for node in simulation.nodes]).T
    length_m, along_m = settings["mobility"]["length_m"], np.abs(x_m[:, None] - x_m)
    in_range = np.hypot(np.minimum(along_m, length_m - along_m), y_m[:, None] - y_m) < settings["metrics"]["range_m"]
    phy = simulation.nodes[0].phy.settings
    resources_per_ms = phy.slots_per_ms * (phy.subchannel_count // phy.subchannels_for(settings["app"]["size_bytes"]))
    rris_ms, gap = centralised_optimum(in_range, resources_per_ms, _SOLVER_LIMIT_S)
    return ["none in time", "-"] if rris_ms is None else [f"{rris_ms.mean():.1f}", f"{100 * (gap or 0):.1f}"]

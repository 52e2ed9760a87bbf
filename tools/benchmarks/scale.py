"""Long roads, long runs, many runs and large files. Each case has a process of its own, for its peak memory."""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import loky
import numpy as np

from tools.benchmarks.floor import floor_s
from v2xmodels.mobility import Highway, MobilityFile
from v2xstack import Positions, Scenario, run_sweep
from v2xstack.cli.display import print_table

_ROUNDS = 3  # of which the median counts
_TEN_SECONDS: dict[str, Any] = {"duration_s": 10, "warmup_s": 5}  # of the scenes that are compared
_LONG_ROAD = _TEN_SECONDS | {"mobility.length_m": 83_334}
_WARM_UP = {"duration_s": 0.3, "mobility.density_per_km": 5}


def _peak_mb() -> float:
    # On Linux, getrusage keeps the parent's peak across exec.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)


def _measured(action: Callable[[], Any]) -> tuple[float, float, float]:
    """CPU seconds, and the peak memory in MB before and after."""

    def measure() -> tuple[float, float, float]:
        Scenario(_WARM_UP).run()
        before_mb, start_s = _peak_mb(), time.process_time()
        action()
        return time.process_time() - start_s, before_mb, _peak_mb()

    with loky.ProcessPoolExecutor(1) as process:
        return process.submit(measure).result()


def _print_runs(title: str, cases: dict[str, dict[str, Any]], rounds: int = _ROUNDS) -> None:
    scenarios = [Scenario(settings) for settings in cases.values()]
    # The cases take turns, so that a slow spell hits all alike.
    turns = [[_measured(scenario.run) for scenario in scenarios] for _ in range(rounds)]
    rows, first = [], None
    for name, scenario, *measured in zip(cases, scenarios, *turns, strict=True):
        time_s, before_mb, peak_mb = sorted(measured)[rounds // 2]
        first = first or (time_s, peak_mb - before_mb)
        ratios = (time_s / first[0], time_s / scenario.duration_s, peak_mb, (peak_mb - before_mb) / first[1])
        rows.append([name, f"{time_s:.2f}", *(f"{value:.2f}" if value < 100 else f"{value:.0f}" for value in ratios)])
    title += f"; the floor takes {floor_s():.4f} s"
    print_table(title, ["Case", "CPU s", "x first", "x real time", "Peak MB", "Added memory, x first"], rows)


def scale() -> None:
    """Longer roads at equal density, and 10,000 vehicles."""
    cases = {
        f"{km} km, {round(km * 120):,} vehicles": _TEN_SECONDS | {"mobility.length_m": km * 1000}
        for km in (2, 20, 83.334)
    }
    _print_runs("fixed:100 for 10 s at 120 veh/km", cases)


def grid() -> None:
    """As many vehicles in two dimensions."""
    city = {"mobility": "urban-grid:blocks_x=15,blocks_y=15,density_per_km=61"}
    _print_runs(
        "10,000 vehicles, fixed:100 for 10 s", {"83 km of highway": _LONG_ROAD, "15 x 15 blocks": _TEN_SECONDS | city}
    )


def huge() -> None:
    """Ten times as many vehicles again. It needs 4 GB."""
    cases = {
        f"{count:,} vehicles": {"duration_s": 4, "warmup_s": 2, "mobility.length_m": count / 0.12}
        for count in (10_000, 100_000)
    }
    _print_runs("fixed:100 for 4 s at 120 veh/km", cases, rounds=1)


class _Turnover(Highway):
    """At every update, three vehicles leave and three new ones join, all at random places. A trip lasts 5.6 minutes."""

    def place(self, rng: np.random.Generator) -> int:
        count = super().place(rng)
        self._queue = rng.permutation(count)
        return count

    def move(self, time_s: float) -> Positions:
        x_m, y_m, vx_mps = (np.asarray(column) for column in super().move(time_s)[:3])
        present = np.sort(self._queue[round(30 * time_s) :][:10_000])
        return Positions(x_m[present], y_m[present], vx_mps[present], present=present)


def turnover() -> None:
    """A fleet that comes and goes, against a closed one."""
    road = _TEN_SECONDS | {"mobility": _Turnover(length_m=83_334, density_per_km=123.6)}
    _print_runs(
        "10,000 vehicles on 83 km, fixed:100 for 10 s", {"closed": _LONG_ROAD, "30 join and leave a second": road}
    )


def cutoff() -> None:
    """The error of leaving out far senders, paired against the exact sum."""
    rows, highway = [], {"mobility.length_m": 8000}
    cases = {
        "8 km, fixed:100": highway,
        "8 km, fixed:20": highway | {"rri": "fixed:20"},
        "8 km, fixed:100, 300 veh/km": highway | {"mobility.density_per_km": 300},
        "grid of 7 x 7 blocks, 30 veh/km": {"mobility": "urban-grid:blocks_x=7,blocks_y=7,density_per_km=30"},
    }
    for name, settings in cases.items():
        sweep = run_sweep(
            Scenario(settings | {"duration_s": 6, "warmup_s": 2}), {"medium.exact": [True, False]}, trials=4
        )
        exact, local = {"medium.exact": True}, {"medium.exact": False}
        errors = (
            sweep.compare("pdr", local, exact).difference.text(4),
            sweep.compare("aoi_ms", local, exact).change.text(1, 100),
        )
        rows.append([name, f"{sweep.estimate('pdr', exact).value:.3f}", *errors])
    print_table(
        "Default cut-off against medium.exact, 4 seeds", ["Case", "Exact PDR", "PDR error", "AoI error %"], rows
    )


def duration() -> None:
    """Ten times the duration, and a thousand runs in one process."""
    _print_runs(
        "aoi-rri at 120 veh/km", {f"{time_s} s": {"rri": "aoi-rri", "duration_s": time_s} for time_s in (25, 250)}
    )

    def many_runs() -> list[float]:
        scenario, peaks_mb = Scenario({"duration_s": 1, "mobility.density_per_km": 20}), []
        for seed in range(1000):
            scenario.with_seed(seed).run()
            peaks_mb.append(_peak_mb())
        return peaks_mb

    with loky.ProcessPoolExecutor(1) as process:
        peaks_mb = process.submit(many_runs).result()
    print(f"\nPeak memory after 100 runs in one process: {peaks_mb[99]:.0f} MB; after 1000: {peaks_mb[-1]:.0f} MB")


def fcd() -> None:
    """Reading a 500 MB FCD file, and the same samples from Parquet."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.xml")
        with path.open("w") as stream:
            stream.write("<fcd-export>\n")
            step = 0
            while stream.tell() < 500e6:
                line = '<vehicle id="veh{}" x="{:.2f}" y="{}.60" angle="90.00" speed="15.00" lane="e_0"/>\n'
                vehicles = (
                    line.format(car, 15 * (step - car // 10), car % 900) for car in range(step * 10, step * 10 + 3000)
                )
                stream.write(f'<timestep time="{step}.00">\n{"".join(vehicles)}</timestep>\n')
                step += 1
            stream.write("</fcd-export>\n")
        table = _write_parquet(path.with_suffix(".parquet"), step)
        rounds = [[_measured(lambda file=file: MobilityFile(file)) for file in (path, table)] for _ in range(_ROUNDS)]
    xml, parquet = (sorted(measured)[_ROUNDS // 2] for measured in zip(*rounds, strict=True))
    print(f"500 MB of FCD, {3000 * step:,} samples: {xml[0]:.1f} CPU s, peak memory {xml[2]:.0f} MB")
    print(f"As Parquet: {parquet[0]:.1f} CPU s, {parquet[0] / xml[0]:.2f} x the XML's, peak memory {parquet[2]:.0f} MB")


def _write_parquet(path: Path, steps: int) -> Path:
    """The samples of `fcd`, with SUMO's names and types."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    step = np.repeat(np.arange(steps), 3000)
    car = 10 * step + np.tile(np.arange(3000), steps)
    columns = {
        "timestep_time": step.astype(float),
        "vehicle_id": pa.array([f"veh{each}" for each in range(car[-1] + 1)]).take(car),
        "vehicle_x": 15.0 * (step - car // 10),
        "vehicle_y": car % 900 + 0.6,
        "vehicle_angle": np.full(car.size, 90, np.float32),
        "vehicle_speed": np.full(car.size, 15, np.float32),
        "vehicle_lane": pa.repeat("e_0", car.size),
    }
    pq.write_table(pa.table(columns), path, store_schema=False)
    return path

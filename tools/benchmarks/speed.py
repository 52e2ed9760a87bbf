"""One run against the floor, and the options against each other."""

import functools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tools.benchmarks.floor import floor_s
from tools.benchmarks.timing import PARTS, cpu_times_s, median_ratio, shares
from v2xstack import Observation, RriPolicy, Scenario, reproduce, run_sweep
from v2xstack.cli.display import print_table
from v2xstack.reproduction.claims import SCHEMES
from v2xstack.reproduction.paper import DENSITIES

HEAVIEST = {"rri": "fixed:20", "mobility.density_per_km": 160}


class Plain(RriPolicy):
    """Counts its neighbours, and then sends as often as the run that it is compared with."""

    def select(self, obs: Observation) -> int:
        return min(20, 20 + len(obs.neighbours))


def floor() -> None:
    """The paper's heaviest runs as multiples of the floor loop."""
    policies = {"fixed:20": "fixed:20", "ch-rri": "ch-rri", "aoi-rri": "aoi-rri", "plain Python, 20 ms": Plain}
    scenarios = [Scenario({**HEAVIEST, "rri": policy}) for policy in policies.values()]
    before_s = floor_s()
    times_s = [min(each_s) for each_s in cpu_times_s(*(scenario.run for scenario in scenarios), repeats=5)]
    limit_s = min(before_s, floor_s())
    rows = [
        [name, f"{time_s:.3f}", f"{time_s / limit_s:.1f}", f"{time_s / times_s[0]:.2f}"]
        + [f"{share:.0%}" for share in shares(scenario).values()]
        for name, scenario, time_s in zip(policies, scenarios, times_s, strict=True)
    ]
    title = f"160 veh/km for 25 s, warm, on one core; the floor takes {limit_s:.4f} s"
    print_table(title, ["Policy", "CPU s", "x floor", "x fixed:20", *PARTS, "Python"], rows)


def start() -> None:
    """Whole processes."""
    rows = []
    for arguments in ("--help", "run --density 20", "run --rri fixed:20 --density 160"):
        times_s = []
        for _ in range(4):
            start_s = time.perf_counter()
            subprocess.run([sys.executable, "-m", "v2xstack", *arguments.split()], check=True, capture_output=True)
            times_s.append(time.perf_counter() - start_s)
        rows.append([f"v2xstack {arguments}", f"{min(times_s):.2f}"])
    print_table("Whole processes, compiled code cached", ["Command", "Wall s"], rows)


def decisions() -> None:
    """What a trace of the decisions costs."""
    rows = []
    for settings in ({"rri": "fixed:100", "mobility.density_per_km": 20}, {"rri": "aoi-rri"}, HEAVIEST):
        plain = Scenario(settings)
        with tempfile.TemporaryDirectory() as folder:
            traced = functools.partial(plain.run, trace=Path(folder, "trace.jsonl"))
            plain_s, traced_s = cpu_times_s(plain.run, traced, repeats=9)
        name = f"{settings['rri']} at {plain.model('mobility').density_per_km:g} veh/km"
        rows.append([name, f"{min(plain_s):.3f}", f"{median_ratio(traced_s, plain_s):.2f}"])
    print_table("As multiples of the run with no trace", ["Case", "CPU s", "Traced"], rows)


def workers() -> None:
    """A sweep on one and on two processes, and the whole of reproduce."""
    times_s = []
    for jobs in (1, 2):
        start_s = time.perf_counter()
        run_sweep(Scenario(), {"rri": SCHEMES, "density_per_km": DENSITIES}, trials=3, jobs=jobs)
        times_s.append(time.perf_counter() - start_s)
    one_s, two_s = times_s
    print(f"120 runs: {one_s:.0f} s on one process, {two_s:.0f} s on two, {one_s / two_s:.2f} times as fast")
    with tempfile.TemporaryDirectory() as folder:
        start_s, ends_s = time.perf_counter(), {}
        reproduce(folder, jobs=2, progress=lambda _, total: ends_s.update({total: time.perf_counter() - start_s}))
        print(f"reproduce on two: {ends_s[480]:.0f} s for the 480 runs, {time.perf_counter() - start_s:.0f} s in all")

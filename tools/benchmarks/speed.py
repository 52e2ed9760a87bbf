"""One run against the floor, and the options against each other."""

import subprocess
import sys
import time

from tools.benchmarks.floor import floor_s
from tools.benchmarks.timing import PARTS, best_s, shares
from v2xstack import Observation, RriPolicy, Scenario
from v2xstack.cli.display import print_table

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
    times_s = best_s(*(scenario.run for scenario in scenarios))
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

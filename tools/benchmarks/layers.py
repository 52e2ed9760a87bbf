"""What the features of the layers cost."""

import functools
import itertools
from typing import Any

from tools.benchmarks.timing import cpu_times_s, median_ratio
from v2xmodels.apps import PeriodicBsm
from v2xmodels.mobility import Highway
from v2xstack import App, Decision, Observation, Packet, Reception, RriPolicy, Simulation, Stack
from v2xstack.cli.display import print_table


class Telling(RriPolicy):
    """It may share a new value with each reservation, and may go through its neighbours one by one."""

    def __init__(self, *, shares: bool, reads: bool) -> None:
        self.shares, self.reads = shares, reads

    def select(self, obs: Observation) -> Decision:
        heard = sum(each.shared is not None for each in obs.neighbours) if self.reads else 0
        return Decision(100, shared=obs.time_s + heard, shared_bytes=1) if self.shares else Decision(100)


class RareWarning(App):
    """Each vehicle sends one about every minute, and hears all."""

    def generate(self, obs: Observation) -> Packet | None:
        return Packet(100, delay_budget_ms=20, priority=1) if obs.time_s > 1 else None

    def interval_ms(self, obs: Observation) -> float:
        return 1 + obs.rng.exponential(60_000)

    def receive(self, reception: Reception) -> None:
        self.heard_s = reception.time_s


def layers() -> None:
    """Each feature on all of 240 vehicles, against the same run without it."""
    cases: dict[str, dict[str, Any]] = {
        "none": {},
        "shared": {"rri": Telling(shares=True, reads=False)},
        "a loop over the neighbours": {"rri": Telling(shares=False, reads=True)},
        "shared, and read in that loop": {"rri": Telling(shares=True, reads=True)},
        "a rare second flow": {"flows": {"warning": RareWarning()}},
        "full-duplex": {"receiver": "full-duplex"},
        "aloha": {"mac": "aloha"},
    }
    runs = [functools.partial(_run, parts) for parts in cases.values()]
    times_s = cpu_times_s(*runs, repeats=7)
    rows = [[name, f"{median_ratio(case_s, times_s[0]):.2f}"] for name, case_s in zip(cases, times_s, strict=True)]
    print_table(f"120 veh/km at 100 ms for 25 s, which takes {min(times_s[0]):.2f} s", ["Feature", "x none"], rows)


def _run(parts: dict[str, Any]) -> None:
    sim = Simulation()
    Stack(**parts).install(sim.add_vehicles(Highway(density_per_km=120)))
    sim.run(25)


def feedback() -> None:
    """Groupcast feedback on all of 240 vehicles, against the same scene with blind copies."""
    rows, groups = [], {"nack": "NACK-only within 150 m", "ack": "ACK/NACK in groups of 5"}
    for selector, (mode, name) in itertools.product(("energy-sps", "nr-mode2"), groups.items()):
        runs = [functools.partial(_groupcast, selector, mode == "ack", each) for each in ("none", mode)]
        blind_s, case_s = cpu_times_s(*runs, repeats=5)
        rows.append([selector, name, f"{min(blind_s):.2f}", f"{median_ratio(case_s, blind_s):.1f}"])
    title = "120 veh/km at 100 ms for 5 s, with 2 transmissions and chase combining"
    print_table(title, ["Selector", "Feedback", "Blind, s", "x blind"], rows, text_columns=2)


def _groupcast(selector: str, has_groups: bool, mode: Any) -> None:
    sim = Simulation(phy={"psfch_period": 2, "mcs": 8, "combining": "chase"})
    cars = sim.add_vehicles(Highway(density_per_km=120))
    for group in (cars[first : first + 5] for first in range(0, len(cars), 5)):
        app = PeriodicBsm(
            destination=group if has_groups else None, feedback=mode, range_m=150 if mode == "nack" else None
        )
        Stack(selector=selector, app=app, mac={"transmissions": 2}).install(group)
    sim.run(5)

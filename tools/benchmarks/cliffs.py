"""The paths that most studies use, against the paper's."""

from typing import Any

from tools.benchmarks.timing import cpu_times_s, median_ratio
from v2xstack import App, Observation, Packet, Reception, Receptions, Scenario
from v2xstack.cli.display import print_table


class PlainApp(App):
    """It promises nothing, so it is asked for every packet."""

    def generate(self, obs: Observation) -> Packet:
        return Packet(190)

    def interval_ms(self, obs: Observation) -> float:
        return 100


class SteadyApp(PlainApp):
    def __init__(self) -> None:
        self.heard = 0

    def is_steady(self, rri_ms: int) -> bool:
        return True


class Listener(SteadyApp):
    def receive(self, reception: Reception) -> None:
        self.heard += 1


class BatchListener(SteadyApp):
    def receive_batch(self, receptions: Receptions) -> None:
        self.heard += len(receptions)


CASES: dict[str, dict[str, Any]] = {
    "energy-sps": {},
    "nr-mode2 with re-evaluation": {"selector": "nr-mode2"},
    "dynamic scheduling": {"mac.scheduling": "dynamic"},
    "aperiodic traffic": {"app": "tr37885-aperiodic:sizes_bytes=[200,400,600]"},
    "the preset fresher": {"preset": "fresher"},
    "a Python app": {"app": PlainApp},
    "a callback for every reception": {"app": Listener},
    "the same in batches": {"app": BatchListener},
}


def cliffs() -> None:
    """Each on all of 240 vehicles at 100 ms."""
    scenarios = [Scenario(settings) for settings in CASES.values()]
    for scenario in scenarios:
        scenario.with_settings({"duration_s": 1}).run()
    times_s = cpu_times_s(*(scenario.run for scenario in scenarios), repeats=5)
    rows = [[name, f"{median_ratio(case_s, times_s[0]):.1f}"] for name, case_s in zip(CASES, times_s, strict=True)]
    print_table(f"120 veh/km for 25 s; energy-sps takes {min(times_s[0]):.2f} s", ["Case", "x energy-sps"], rows)

"""Trucks that follow by BSMs alone, among TR 37.885's mixed traffic. Their leader brakes to a halt."""

import sys

from v2xmodels.apps import Follower
from v2xmodels.mobility import Platoon, Tr37885Drop
from v2xstack import Simulation, Stack, run_sweep

RRIS_MS, TRIALS, DURATION_S = ([100], 2, 3) if "--quick" in sys.argv else ([20, 50, 100, 200], 10, 10)


def study(seed, rri_ms):
    sim = Simulation(seed, warmup_s=1, channel="tr37885-highway", medium={"update_ms": 20})
    trucks = sim.add_vehicles(Platoon(brake_at_s=2, length_m=600))
    Stack(f"fixed:{rri_ms}", app=Follower(control_ms=20)).install(trucks)
    Stack().install(sim.add_vehicles(Tr37885Drop(option="B", length_m=600)))
    sim.watch("platoon", senders=trucks, receivers=trucks)
    result = sim.run(DURATION_S)
    sim.record(smallest_gap_m=trucks.mobility.smallest_gap_m, crashed=trucks.mobility.smallest_gap_m < 0)
    return result


sweep = run_sweep(study, {"rri_ms": RRIS_MS}, trials=TRIALS)
for point in sweep.points():
    age_ms, gap_m, crashed = (sweep.estimate(name, point) for name in ("platoon.aoi_ms", "smallest_gap_m", "crashed"))
    print(
        f"{point}: AoI {age_ms.text(0)} ms, smallest gap {gap_m.text(1)} m, a crash in {crashed.value:.0%} of the runs"
    )

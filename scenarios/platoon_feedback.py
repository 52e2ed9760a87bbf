"""A platoon's delivery and airtime with blind copies, NACK-only and ACK/NACK, as the road around it fills.

All have the same pool, so each pays for the PSFCH. A truck sends each packet up to four times.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

from v2xmodels.apps import PeriodicBsm
from v2xmodels.mobility import FixedPositions, Highway
from v2xstack import Simulation, Stack, run_sweep

DENSITIES, TRIALS, DURATION_S = ([20, 60], 2, 1.5) if "--quick" in sys.argv else ([20, 50, 80, 110], 10, 5)


def study(seed, feedback, density_per_km):
    sim = Simulation(seed, warmup_s=1, phy={"psfch_period": 2, "mcs": 8, "combining": "chase"})
    Stack("fixed:100", "nr-mode2").install(sim.add_vehicles(Highway(density_per_km, length_m=1500)))
    trucks = sim.add_vehicles(FixedPositions(x_m=range(0, 125, 25), y_m=[2], vx_mps=[22]))
    status = PeriodicBsm(destination=trucks, feedback=feedback)
    Stack("fixed:100", "nr-mode2", status, mac={"transmissions": 4}).install(trucks)
    sim.watch("platoon", senders=trucks)
    return sim.run(DURATION_S)


kinds = {"blind copies": "none", "NACK-only": "nack", "ACK/NACK": "ack"}
sweep = run_sweep(study, {"feedback": kinds, "density_per_km": DENSITIES}, trials=TRIALS)
for point in sweep.points():
    pdr, copies, age = (
        sweep.estimate(f"platoon.{name}", point) for name in ("pdr", "transmissions_per_packet", "aoi_ms")
    )
    print(
        f"{point['feedback']:13}{point['density_per_km']:4} veh/km  PDR {pdr.text(3)}  "
        f"transmissions per packet {copies.text(2)}  AoI {age.text(0)} ms"
    )
figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for metric, ax in zip(("pdr", "transmissions_per_packet"), axes, strict=True):
    sweep.plot(f"platoon.{metric}", ax=ax, labels={"platoon": "Platoon"})
axes[0].set_ylim(0.95, 1.005)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/platoon_feedback.png", dpi=130)

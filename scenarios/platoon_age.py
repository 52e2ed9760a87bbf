"""How fresh is a platoon's view of itself as the road around it fills, and does sending faster help?"""

from v2xmodels.mobility import FixedPositions, Highway
from v2xstack import Simulation, Stack, run_sweep


def study(seed, density_per_km, platoon_rri):
    sim = Simulation(seed=seed, warmup_s=2)
    cars = sim.add_vehicles(Highway(density_per_km=density_per_km, length_m=800))
    trucks = sim.add_vehicles(FixedPositions(x_m=range(0, 200, 25), y_m=[2], vx_mps=[22]))
    Stack(rri="fixed:50").install(cars)
    Stack(rri=platoon_rri).install(trucks)
    sim.watch("platoon", senders=trucks, receivers=trucks)
    return sim.run(until_s=12)


axes = {"density_per_km": [20, 60, 100, 140], "platoon_rri": ["fixed:100", "fixed:20"]}
sweep = run_sweep(study, axes, trials=6)

for point in sweep.points():
    print(f"{point}: the platoon's AoI {sweep.estimate('platoon.aoi_ms', point).text()} ms")
labels = {"fixed:100": "Platoon at 100 ms", "fixed:20": "Platoon at 20 ms"}
sweep.plot("platoon.aoi_ms", "out/platoon_age.pdf", labels=labels, y_label="Age within the platoon (ms)")

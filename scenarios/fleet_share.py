"""What does a new policy gain as its share of the fleet grows, and who gains it?"""

from v2xmodels.mobility import Highway
from v2xstack import Simulation, Stack, run_sweep


def study(seed, share):
    sim = Simulation(seed=seed, warmup_s=2)
    cars = sim.add_vehicles(Highway(density_per_km=60, length_m=1000))
    # Every tenth car adopts the policy first, and every tenth never, so that the same cars are compared.
    for place, car in enumerate(cars):
        Stack(rri="fresh-rri" if place % 10 < round(10 * share) else "fixed:100").install(car)
    sim.watch("first", senders=cars[0::10])
    sim.watch("last", senders=cars[9::10])
    return sim.run(until_s=12)


sweep = run_sweep(study, {"share": [0, 0.1, 0.3, 0.6, 0.9]}, trials=8)

for point in sweep.points():
    change = sweep.compare("aoi_ms", point, {"share": 0}).change
    print(f"{point}: AoI {sweep.estimate('aoi_ms', point).text()} ms, {change.text(scale=100)} %")
lines = {"aoi_ms": "Whole fleet", "first.aoi_ms": "First to adopt", "last.aoi_ms": "Never adopt"}
sweep.plot_gain(list(lines), {"share": 0}, "out/fleet_share.pdf", labels=lines, x_label="Share of fresh-rri")

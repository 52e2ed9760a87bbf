"""A first run: AoI-RRI on the paper's highway."""

from v2xmodels.mobility import Highway
from v2xstack import Simulation, Stack

sim = Simulation(seed=1)
cars = sim.add_vehicles(Highway(density_per_km=120))
Stack(rri="aoi-rri").install(cars)
result = sim.run(until_s=25)

print(f"AoI {result.aoi_ms:.0f} ms, PDR {result.pdr:.2f}, mean RRI {result.mean_rri_ms:.0f} ms")
for row in result.pdr_by_distance[:12:2]:
    print(f"  {row['from_m']:3.0f} to {row['to_m']:3.0f} m: PDR {row['pdr']:.2f}")

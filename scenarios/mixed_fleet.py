"""Half the fleet adapts its RRI and half stays at 100 ms. How fresh is the view of each half?"""

from v2xmodels.mobility import Highway
from v2xmodels.rri import AoiRri, FixedRri
from v2xstack import Simulation, Stack

sim = Simulation(seed=1)
cars = sim.add_vehicles(Highway(density_per_km=120))
adaptive, fixed = cars[::2], cars[1::2]
Stack(rri=AoiRri(beta=1.1)).install(adaptive)
Stack(rri=FixedRri(100)).install(fixed)
result = sim.run(until_s=25)

for name, nodes in (("aoi-rri", adaptive), ("fixed:100", fixed)):
    group = result.group(nodes)
    print(f"{name:10} AoI {group.aoi_ms:4.0f} ms  PDR {group.pdr:.2f}  mean RRI {group.mean_rri_ms:3.0f} ms")

"""The urban grid with a roadside unit at every junction, which sees down two streets."""

from v2xmodels.mobility import FixedPositions, UrbanGrid
from v2xstack import MetricSettings, Simulation, Stack

grid = UrbanGrid(density_per_km=30)
sim = Simulation(channel="tr37885-urban", metrics=MetricSettings(range_m=150))
cars, units = sim.add_vehicles(grid), sim.add_roadside_units(FixedPositions(*grid.junctions_m()))
Stack(rri="fresh-rri", selector="nr-mode2").install(cars)
Stack(rri="fixed:100", selector="nr-mode2", app="periodic:size_bytes=300").install(units)
result = sim.run(until_s=10)

for name, nodes in (("vehicles", cars), ("roadside units", units)):
    group = result.group(nodes)
    print(f"{len(nodes):3} {name:15} heard within 150 m with PDR {group.pdr:.2f} and AoI {group.aoi_ms:.0f} ms")

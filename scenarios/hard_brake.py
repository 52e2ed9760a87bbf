"""The first of five cars brakes hard in a live SUMO, beside a jam. How close do they come? Needs the extra `sumo`.

A driver brakes 1.2 s after the car in front. A car with the app brakes as soon as a BSM from ahead shows braking.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

from v2xmodels.apps import PeriodicBsm
from v2xmodels.mobility import StandingRow, Sumo
from v2xstack import Simulation, Stack, run_sweep

SCHEMES = ["no warning", "fixed:20", "fixed:50", "fixed:100", "ch-rri", "aoi-rri", "fresh-rri"]
SCHEMES, TRIALS, JAM, BRAKE_S = (SCHEMES[:4:3], 2, 20, 6) if "--quick" in sys.argv else (SCHEMES, 20, 200, 10)
IDS, SPEED_MPS, LENGTH_M, GAP_M, REACTION_S, STEP_MS = [f"car{n}" for n in range(5)], 30, 5, 25, 1.2, 20

cars_xml = "".join(
    f'<vehicle id="{name}" type="car" depart="0" departSpeed="{SPEED_MPS}" departPos="{200 - n * (LENGTH_M + GAP_M)}" '
    'insertionChecks="none"><route edges="road"/></vehicle>'
    for n, name in enumerate(IDS)
)
folder = Path("out/hard_brake")
folder.mkdir(parents=True, exist_ok=True)
(folder / "road.net.xml").write_text(
    '<net version="1.20"><edge id="road" from="a" to="b"><lane id="road_0" index="0" speed="40" length="1000" '
    'shape="0,-10 1000,-10"/></edge><junction id="a" type="dead_end" x="0" y="-10" incLanes="" intLanes=""/>'
    '<junction id="b" type="dead_end" x="1000" y="-10" incLanes="road_0" intLanes=""/></net>'
)
(folder / "cars.rou.xml").write_text(f'<routes><vType id="car" decel="8" length="{LENGTH_M}"/>{cars_xml}</routes>')
(folder / "road.sumocfg").write_text(
    '<configuration><net-file value="road.net.xml"/><route-files value="cars.rou.xml"/>'
    f'<step-length value="{STEP_MS / 1000}"/><collision.action value="none"/></configuration>'
)


class BrakesOnWarning(PeriodicBsm):
    def start(self, port):
        self.port = port
        self.look()

    def look(self):
        obs = self.port.observe()
        ahead = [each for each in obs.neighbours if each.id in IDS[: IDS.index(obs.node)]]
        if any(each.vx_mps < SPEED_MPS - 0.1 for each in ahead):
            self.port.vehicle.set_speed(0)
        else:
            self.port.set_timer(STEP_MS, self.look)


def study(seed, scheme):
    sim = Simulation(seed, warmup_s=BRAKE_S - 1, medium={"update_ms": STEP_MS})
    cars, rri = sim.add_vehicles(Sumo(folder / "road.sumocfg")), scheme.replace("no warning", "fixed:100")
    Stack(rri, app=PeriodicBsm() if scheme == "no warning" else BrakesOnWarning()).install(cars)
    Stack(rri).install(sim.add_vehicles(StandingRow(vehicles=JAM, length_m=1000)))
    sim.watch("convoy", senders=cars, receivers=cars)
    sim.advance(0.001)
    sumo, gaps_m, braking = cars.mobility.traci.vehicle, [], set()
    for car in cars:
        sumo.setSpeedMode(car.id, 0b110)  # the limits of acceleration hold, but SUMO's own caution is off
        car.vehicle.set_speed(SPEED_MPS)
    sim.advance(BRAKE_S + np.random.default_rng(seed).integers(50) * STEP_MS / 1000)
    cars[0].vehicle.set_speed(0)
    while any(sumo.getSpeed(name) for name in IDS):
        sim.advance(sim.now_s + STEP_MS / 1000)
        for front, behind in itertools.pairwise(cars):
            gaps_m.append(front.position_m[0] - LENGTH_M - behind.position_m[0])
            if front not in braking and front.observe().speed_mps < SPEED_MPS - 0.1:
                braking.add(front)
                sim.schedule(sim.now_s + REACTION_S, lambda car=behind: car.vehicle.set_speed(0))
    sim.record(smallest_gap_m=min(gaps_m))
    return sim.run(sim.now_s)


sweep = run_sweep(study, {"scheme": SCHEMES}, trials=TRIALS)
for point in sweep.points():
    gap_m, age_ms = (sweep.estimate(name, point) for name in ("smallest_gap_m", "convoy.aoi_ms"))
    print(f"{point['scheme']:11} smallest gap {gap_m.text(1)} m; within the convoy, AoI {age_ms.text(0)} ms")
sweep.plot("smallest_gap_m", "out/hard_brake.png", y_label="Smallest gap (m); under 0 is a crash")

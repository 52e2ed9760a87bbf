"""A warning's delay against distance, among BSMs. Of several blind copies, far cars often hear only a later one."""

from v2xmodels.mobility import Highway
from v2xstack import MacSettings, Packet, Simulation, Stack, run_sweep


def study(seed, copies):
    sim = Simulation(seed=seed, warmup_s=1, metrics={"bin_m": 50})
    cars = sim.add_vehicles(Highway(density_per_km=80, length_m=1200))
    senders = cars[::12]
    Stack().install(cars)
    Stack(mac=MacSettings(transmissions=copies)).install(senders)
    warning = Packet(100, delay_budget_ms=20, priority=1)
    for turn, car in enumerate(senders * 25):
        sim.schedule(1 + turn / 40, lambda car=car: car.send(warning, flow="warning"))
    return sim.run(until_s=6.1)


sweep = run_sweep(study, {"copies": [1, 2, 3]}, trials=5)

for point in sweep.points():
    delay_ms, pdr, age_ms = (sweep.estimate(name, point) for name in ("warning.latency_ms", "warning.pdr", "aoi_ms"))
    print(f"{point}: warned after {delay_ms.text()} ms with PDR {pdr.text(2)}. BSMs: AoI {age_ms.text(0)} ms")
sweep.plot_by_distance("warning.latency_ms", "out/warning_delay.pdf", y_label="Delay of a warning (ms)")

"""What watches and distributions cost."""

import functools

from tools.benchmarks.timing import cpu_times_s, median_ratio
from v2xmodels.mobility import Highway
from v2xstack import Simulation, Stack
from v2xstack.cli.display import print_table

_SCENES = {"120 veh/km, 100 ms": (120, "fixed:100"), "160 veh/km, 20 ms": (160, "fixed:20")}
_WATCHED = (8, 80, None)


def measuring() -> None:
    """Distributions against a run without them, and a watch of some vehicles among themselves against none."""
    rows = []
    for name, scene in _SCENES.items():
        for warmup_s in (8, 0):
            run = functools.partial(_run, *scene, warmup_s)
            watched = (functools.partial(run, watched=count) for count in _WATCHED)
            bare_s, plain_s, *watched_s = cpu_times_s(
                lambda run=run: run(distributions=False), run, *watched, repeats=7
            )
            ratios = [median_ratio(plain_s, bare_s), *(median_ratio(each, plain_s) for each in watched_s)]
            rows.append([name, f"{warmup_s} s", *(f"{ratio:.2f}" for ratio in ratios)])
    header = ["Scene", "Warm-up", "Distributions", *(f"Watch of {count or 'all'}" for count in _WATCHED)]
    print_table("Runs of 10 s, as multiples of one without", header, rows)


def _run(density_per_km: int, rri: str, warmup_s: float, distributions: bool = True, watched: int | None = 0) -> None:
    sim = Simulation(warmup_s=warmup_s, metrics={"distributions": distributions})
    cars = sim.add_vehicles(Highway(density_per_km))
    Stack(rri=rri).install(cars)
    if watched != 0:
        sim.watch("group", senders=cars[:watched], receivers=cars[:watched])
    sim.run(10)

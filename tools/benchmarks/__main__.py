from tools.benchmarks import cities, cliffs, layers, measuring, released, scale, speed, traces, viewer
from tools.sections import run_sections

SPEED = (
    speed.floor,
    cliffs.cliffs,
    released.released,
    speed.start,
    speed.decisions,
    traces.traces,
    layers.layers,
    layers.feedback,
    measuring.measuring,
    speed.workers,
)
SCALE = (scale.scale, scale.grid, scale.huge, scale.turnover, scale.cutoff, scale.duration, scale.fcd)
run_sections("tools/bench", (*SPEED, *SCALE, cities.cities, viewer.viewer))

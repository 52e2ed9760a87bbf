from tools.benchmarks import scale, speed
from tools.sections import run_sections

SPEED = (speed.floor, speed.start, speed.options, speed.workers)
run_sections("tools/bench", (*SPEED, scale.scale, scale.grid, scale.cutoff, scale.duration, scale.fcd))

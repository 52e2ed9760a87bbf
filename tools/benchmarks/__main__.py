"""Runs the sections that are named, or all of them."""

import argparse

from tools.benchmarks import scale, speed
from v2xstack import Scenario

SECTIONS = {
    section.__name__: section
    for section in (
        speed.floor,
        speed.start,
        speed.options,
        speed.workers,
        scale.scale,
        scale.cutoff,
        scale.duration,
        scale.fcd,
    )
}

listing = "\n".join(f"  {name:10} {section.__doc__}" for name, section in SECTIONS.items())
parser = argparse.ArgumentParser("tools/bench", epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("sections", nargs="*", metavar="SECTION")
chosen = parser.parse_args().sections or list(SECTIONS)
if unknown := set(chosen) - set(SECTIONS):
    parser.error(f"unknown section {unknown.pop()}")
Scenario({"rri": "ch-rri:hold_s=0", "duration_s": 0.5}).run()
for name in chosen:
    SECTIONS[name]()
    print(flush=True)

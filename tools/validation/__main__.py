"""Prints a Markdown table for each comparison, and draws the overlays.

Exits with 1 if a limit is missed and this run measured no cause for it.
"""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from tools.validation import mode4, morev2x, ns3, repetitions, sps_age, vectors, wilab
from tools.validation.reference import Check
from v2xstack import V2xError

# Each has the name of its folder of reference files.
SECTIONS = {
    module.__name__.rpartition(".")[2]: module.checks
    for module in (vectors, ns3, sps_age, morev2x, repetitions, wilab, mode4)
}


def print_table(name: str, items: Iterable[Check | str]) -> list[Check]:
    """A row for each check as it is made, and then the remarks. Returns the misses."""
    print(f"\n| {name} | Theirs | Ours | Gap | Sampling | Limit |\n|---|--:|--:|--:|--:|--:|")
    misses, remarks = [], []
    for item in items:
        if isinstance(item, str):
            remarks.append(item)
            continue
        if not item.is_met:
            misses.append(item)
            remarks.append(f"Missed: {item.name}. Cause: {item.cause or 'NOT KNOWN'}.")
        gap, sampling, limit = map(_figure, (item.gap, item.sampling, item.limit))
        cells = (item.name, item.theirs, item.ours, gap, sampling, limit + " MISSED" * (not item.is_met))
        print("|", " | ".join(cells), "|", flush=True)
    for remark in remarks:
        print(f"\n{remark}", flush=True)
    return misses


def _figure(value: float | None) -> str:
    return "" if value is None else f"{round(value, 4) + 0:.2g}"


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("tools/validate", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--reference", type=Path, default=Path("../shared/reference"), help="default: %(default)s")
    parser.add_argument(
        "--out", type=Path, default=Path("out/validation"), help="for the overlays; default: %(default)s"
    )
    arguments = parser.parse_args(words)
    names = arguments.sections or list(SECTIONS)
    for name in names:
        if name not in SECTIONS:
            parser.error(f"unknown section {name}; known: {', '.join(SECTIONS)}")
        if not (arguments.reference / name).is_dir():
            parser.error(
                f"no reference data in {arguments.reference / name}; docs/validation.md says where it comes from"
            )
    misses: list[Check] = []
    try:
        for name in names:
            misses += print_table(name, SECTIONS[name](arguments.reference, arguments.out))
    except V2xError as error:
        parser.error(str(error))
    unexplained = sum(not miss.cause for miss in misses)
    print(f"\n{len(misses)} limit(s) missed, {unexplained} without a measured cause. Overlays: {arguments.out}")
    return 1 if unexplained else 0


if __name__ == "__main__":
    sys.exit(main())

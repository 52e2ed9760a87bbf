"""Prints a Markdown table for each comparison, draws the overlays, and exits with 1 if a limit is missed."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from tools.validation import mode4, morev2x, ns3, sps_age, vectors, wilab
from tools.validation.reference import Check
from v2xstack import V2xError

# Each has the name of its folder of reference files.
SECTIONS = {
    module.__name__.rpartition(".")[2]: module.checks for module in (vectors, ns3, sps_age, morev2x, wilab, mode4)
}


def print_table(name: str, items: Iterable[Check | str]) -> int:
    """A row for each check as it is made, and then the remarks. Returns how many limits are missed."""
    print(f"\n| {name} | Theirs | Ours | Gap | Sampling | Limit |\n|---|--:|--:|--:|--:|--:|")
    missed, remarks = 0, []
    for item in items:
        if isinstance(item, str):
            remarks.append(item)
            continue
        missed += not item.is_met
        gap, sampling, limit = map(_figure, (item.gap, item.sampling, item.limit))
        cells = (item.name, item.theirs, item.ours, gap, sampling, limit + " MISSED" * (not item.is_met))
        print("|", " | ".join(cells), "|", flush=True)
    for remark in remarks:
        print(f"\n{remark}", flush=True)
    return missed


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
    try:
        missed = sum(print_table(name, SECTIONS[name](arguments.reference, arguments.out)) for name in names)
    except V2xError as error:
        parser.error(str(error))
    print(f"\n{missed} limit(s) missed. The overlays are in {arguments.out}.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())

"""Prints a Markdown table for each comparison, draws the overlays, and exits with 1 if a limit is missed."""

import argparse
import sys
from pathlib import Path

from tools.validation import mode4, vectors, wilab

SECTIONS = {"vectors": vectors.checks, "wilab": wilab.checks, "mode4": mode4.checks}

parser = argparse.ArgumentParser("tools/validate", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; all by default")
parser.add_argument("--reference", type=Path, default=Path("../shared/reference"), help="default: %(default)s")
parser.add_argument("--out", type=Path, default=Path("out/validation"), help="for the overlays; default: %(default)s")
arguments = parser.parse_args()
if unknown := set(arguments.sections) - set(SECTIONS):
    parser.error(f"unknown section {unknown.pop()}")
if not arguments.reference.is_dir():
    parser.error(f"no reference data in {arguments.reference}; docs/validation.md says where it comes from")

missed = 0
for name in arguments.sections or SECTIONS:
    print(f"\n| {name} | Theirs | Ours | Gap | Limit |\n|---|--:|--:|--:|--:|")
    for check in SECTIONS[name](arguments.reference, arguments.out):
        missed += not check.is_met
        verdict = "" if check.is_met else " MISSED"
        print(
            f"| {check.name} | {check.theirs} | {check.ours} | {round(check.gap, 3):g} | {check.limit:g}{verdict} |",
            flush=True,
        )
print(f"\n{missed} limit(s) missed. The overlays are in {arguments.out}.")
sys.exit(1 if missed else 0)

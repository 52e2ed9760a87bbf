"""A command line of named sections."""

import argparse
from collections.abc import Callable, Sequence


def run_sections(program: str, sections: Sequence[Callable[[], None]]) -> None:
    """Run those that are named, or all of them."""
    by_name = {section.__name__: section for section in sections}
    listing = "\n".join(f"  {name:10} {section.__doc__}" for name, section in by_name.items())
    parser = argparse.ArgumentParser(program, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="all by default")
    chosen = parser.parse_args().sections or list(by_name)
    if unknown := set(chosen) - set(by_name):
        parser.error(f"unknown section {unknown.pop()}")
    for name in chosen:
        by_name[name]()
        print(flush=True)


def print_markdown(columns: Sequence[object], rows: Sequence[Sequence[object]], text_columns: int = 1) -> None:
    rule = ["---" if index < text_columns else "--:" for index in range(len(columns))]
    for row in (columns, rule, *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)

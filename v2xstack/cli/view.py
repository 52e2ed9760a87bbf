"""`v2xstack trace view`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from v2xstack.cli.display import print_lines
from v2xstack.cli.trace import File, opened


def view(
    file: File,
    out: Annotated[Path | None, typer.Option(metavar="PAGE", help="The page to write; FILE.html by default.")] = None,
    node: Annotated[list[str] | None, typer.Option(metavar="N", help="Only the links of N. Repeatable.")] = None,
    start: Annotated[float, typer.Option(metavar="S", help="From this simulated time.")] = 0.0,
    end: Annotated[float, typer.Option(metavar="S", help="Up to this one.", show_default=False)] = math.inf,
    max_mb: Annotated[float, typer.Option(metavar="MB", help="The page ends where it reaches this size.")] = 25.0,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that v2xstack did not write.")] = False,
) -> None:
    """Write one page that plays the run: map, resource grid, ages and decisions. It needs no server."""
    out = out or file.with_name(f"{file.name}.html")
    page = opened(file).view(out, nodes=node or None, from_s=start, to_s=end, max_mb=max_mb, force=force)
    links = f", links of {len(set(node))} node(s)" if node else ""
    print_lines(f"Page: {out} ({out.stat().st_size / 1e6:.1f} MB, t = {page.from_s:g} to {page.to_s:g} s{links})")

"""`v2xstack benchmark`."""

import contextlib
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from v2xstack.cli import options
from v2xstack.cli.display import print_json, print_lines, print_table, progress_bar
from v2xstack.cli.sweep import RUNS_FAILED, Force, Jobs
from v2xstack.core.terminal import printable_message


def benchmark(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the page, the tables and the entries' runs.")],
    entries: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SPEC]...", help="A policy, MAC, selector, app, preset or .toml file."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer seeds and shorter runs.")] = False,
    jobs: Jobs = None,
    field: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the field's runs here, and not in the user's cache.")
    ] = None,
    as_json: options.Json = False,
    force: Force = False,
) -> None:
    """Rank entries against the published schemes and ours. The field's runs are done once, and kept."""
    from v2xstack.league import publishing, rules, running, tables

    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings(), progress_bar("Runs") as show:
        warnings.filterwarnings("ignore", f".*{running.FAILURES}")
        league = running.run_league(
            entries or [], out=out, quick=quick, jobs=jobs, field=field, progress=show, force=force
        )
    if as_json:
        found = {"out": str(out), "version": rules.VERSION, "mode": league.rules.mode, "league": league.rows()}
        print_json(found | {"scenes": league.scene_rows(), "failures": league.failures})
    else:
        table = tables.ranking_table(league)
        print_table(table.title, table.columns, table.rows, text_columns=table.text_columns)
        print_lines("", f"{table.note} {tables.unsettled_note(league)}".strip(), "", f"Page: {out / publishing.PAGE}")
    if failures := league.failures:
        first = failures[0]
        print(
            f"error: {len(failures)} run(s) {running.FAILURES}; {out / publishing.FAILED} has their tracebacks. The "
            f"first, in the scene {first['scene']} with seed {first['seed']}: {printable_message(first['error'])}",
            file=sys.stderr,
        )
        raise typer.Exit(RUNS_FAILED)

"""`v2xstack sweep`, `reproduce` and `report`."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from v2xstack.cli import mixups, options
from v2xstack.cli.display import print_json, print_notes, print_table, progress_bar
from v2xstack.core.errors import SettingError
from v2xstack.core.terminal import shell_command

if TYPE_CHECKING:
    from v2xstack.experiments.sweep import Sweep
    from v2xstack.reports.page import Table

Out = Annotated[Path, typer.Option(metavar="DIR", help="The sweep's folder. Only what it lacks is run.")]
Trials = Annotated[int, typer.Option(metavar="N", help="Seeds for each point.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes; all cores by default.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Redo = Annotated[bool, typer.Option("--redo", help="Set aside stored runs that no longer match, and redo them.")]
Force = Annotated[bool, typer.Option("--force", help="Replace files that v2xstack did not write.")]
RUNS_FAILED = 1


def sweep(
    out: Out,
    trials: Trials,
    scenario_file: options.ScenarioFile = None,
    preset: options.Preset = None,
    rri: Annotated[list[str] | None, typer.Option(metavar="SPEC", help="An RRI policy. Repeatable.")] = None,
    selector: options.Selector = None,
    density: Annotated[list[float] | None, typer.Option(metavar="N", help="Vehicles per km. Repeatable.")] = None,
    mobility: options.MobilityFile = None,
    duration: options.Duration = None,
    warmup: options.Warmup = None,
    seed: options.Seed = None,
    sets: options.Set = None,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B", help="Any setting as an axis.")] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Trace each run's decisions to DIR/traces/.")
    ] = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    redo: Redo = False,
    as_json: options.Json = False,
    force: Force = False,
    mac: options.Mac = None,
    receiver: options.Receiver = None,
    buildings: options.Buildings = None,
) -> None:
    """Run every combination of some settings, with the same seeds for each."""
    from v2xstack.core.paths import split_at
    from v2xstack.core.settings import split_items
    from v2xstack.experiments.running import run_sweep
    from v2xstack.reports.tables import UNSETTLED, own_table, summary_table
    from v2xstack.simulation.scenario_keys import model_key, names_model

    axes: dict[str, list[Any]] = {
        key: values for key, values in (("rri", rri), (options.DENSITY_KEY, density)) if values
    }
    flags = {"selector": selector, "duration_s": duration, "warmup_s": warmup, "seed": seed, "mobility.path": mobility}
    flags |= {"mac": mac, "receiver": receiver, "mobility.buildings": buildings}
    fixed = options.assignments("--set", sets)
    for key, values in options.assignments("--vary", vary).items():
        if key in axes or (flags | {"preset": preset}).get(key) is not None:
            raise SettingError(f"{key} is given twice: by --vary and by its own option")
        # In a list of SPECs, an item such as sigma=0.1 belongs to the SPEC before it.
        axes[key] = split_at(r",(?![^\[]*\]|[^,:]*=)", values) if names_model(key) else split_items(values)
    for key in list(fixed):
        if key in axes:
            raise SettingError(f"{key} is given twice: by --set and as an axis")
        # A parameter of a model that varies must be applied after the model, so it is an axis of one value.
        if (owner := model_key(key)) and owner.model in axes:
            axes[key] = [fixed.pop(key)]
    for key, listed in axes.items():
        # A group that only the options make needs its members from the start.
        group, _, name = key.rpartition(".")
        if name in ("share", "ids") and any(other.startswith(f"{group}.") for other in [*fixed, *axes.keys() - {key}]):
            fixed[key] = listed[0]
    with contextlib.redirect_stdout(sys.stderr), _own_word_on_failures(), progress_bar("Runs") as show:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(adapts only|no effect)")  # each point gives its own
            scenario = options.scenario_from(scenario_file, preset, fixed, flags)
        done = run_sweep(
            scenario,
            axes,
            trials=trials,
            out=out,
            jobs=jobs,
            executor=cluster,
            redo=redo,
            trace=trace,
            progress=show,
            force=force,
        ).quietly()
    print_notes(done.notes)
    if as_json:
        found = {"out": str(out), "runs": len(done.rows()), "summary": done.summary(), "failures": done.failures}
        print_json(found | {"notes": list(done.notes)})
    else:
        _print(summary_table(done))
        if (own := own_table(done)).rows:
            _print(own)
        print(f"\nStored in {out}. For figures: {shell_command('v2xstack', 'report', out)}")
    if unsettled := done.unsettled:
        runs = sum(len(point["seeds"]) for point in unsettled)
        print(f"warning: {runs} run(s) at {len(unsettled)} point(s) are unsettled. {UNSETTLED}", file=sys.stderr)
    _exit_if_failed(done, out)


def reproduce(
    out: Out, trials: Trials = 10, jobs: Jobs = None, cluster: Cluster = None, redo: Redo = False, force: Force = False
) -> None:
    """Run the paper's study, draw its figures and judge its claims."""
    from v2xstack.reproduction import paper
    from v2xstack.reproduction.claims import claims_table
    from v2xstack.reproduction.placebo import placebo_table

    with _own_word_on_failures(), progress_bar("Runs") as show:
        done = paper.reproduce(out, trials=trials, jobs=jobs, executor=cluster, redo=redo, progress=show, force=force)
    _exit_if_failed(done, out)
    _print(claims_table(done))
    print()
    _print(placebo := placebo_table(done, paper.DENSITIES))
    print(f"\n{placebo.note}\n\nReport: {out / 'report.html'}")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep's folder.")], force: Force = False
) -> None:
    """Write a sweep's report.html, and its figures as PNG and PDF."""
    from v2xstack.reports.report import write_report

    with mixups.expecting(mixups.SWEEP, folder):
        print(f"Report: {write_report(folder, force=force)}")


@contextlib.contextmanager
def _own_word_on_failures() -> Iterator[None]:
    from v2xstack.experiments.sweep import FAILURES

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", rf"\d+ of \d+ runs {FAILURES}")
        yield


def _print(table: "Table") -> None:
    print_table(table.title, table.columns, table.rows, text_columns=table.text_columns)


def _exit_if_failed(done: "Sweep", out: Path) -> None:
    if failures := done.failures:
        print(
            f"error: {len(failures)} run(s) failed; failed.csv under {out} has their tracebacks. "
            f"The first, with seed {failures[0]['seed']}: {failures[0]['error']}",
            file=sys.stderr,
        )
        raise typer.Exit(RUNS_FAILED)

"""`v2xstack run`."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from v2xstack.cli import options
from v2xstack.cli.display import print_json, print_notes, progress_bar
from v2xstack.cli.result_tables import print_result
from v2xstack.core.errors import SettingError

if TYPE_CHECKING:
    from v2xstack.metrics.result import Result


def run(
    scenario_file: options.ScenarioFile = None,
    preset: options.Preset = None,
    rri: Annotated[str | None, typer.Option(metavar="SPEC", help="The RRI policy, such as fixed:50.")] = None,
    selector: options.Selector = None,
    density: Annotated[float | None, typer.Option(metavar="N", help="Vehicles per km.")] = None,
    mobility: options.MobilityFile = None,
    duration: options.Duration = None,
    warmup: options.Warmup = None,
    seed: options.Seed = None,
    sets: options.Set = None,
    trace: Annotated[Path | None, typer.Option(metavar="FILE", help="Write events: .jsonl, .gz, .parquet.")] = None,
    trace_level: Annotated[str | None, typer.Option(metavar="LEVEL", help="decisions, packets or links.")] = None,
    trace_node: Annotated[list[str] | None, typer.Option(metavar="N", help="Only this node. Repeatable.")] = None,
    trace_event: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this event. Repeatable.")] = None,
    trace_start: Annotated[float | None, typer.Option(metavar="S", help="Trace from this time.")] = None,
    trace_end: Annotated[float | None, typer.Option(metavar="S", help="Trace up to this time.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Store the result in this folder.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")] = False,
    as_json: options.Json = False,
    force: Annotated[bool, typer.Option("--force", help="Also replace files that v2xstack did not write.")] = False,
    mac: options.Mac = None,
    receiver: options.Receiver = None,
    buildings: options.Buildings = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .pdf or .svg.")] = None,
) -> None:
    """Run one simulation and print its metrics."""
    from v2xstack.metrics.folder import ResultFolder
    from v2xstack.traces.writer import making_way

    flags: dict[str, object] = {"rri": rri, "selector": selector, options.DENSITY_KEY: density}
    flags |= {"duration_s": duration, "warmup_s": warmup, "seed": seed, "mobility.path": mobility}
    flags |= {"mac": mac, "receiver": receiver, "mobility.buildings": buildings}
    given = {"level": trace_level, "nodes": trace_node or None, "events": trace_event or None}
    filters = {
        name: value for name, value in (given | {"from_s": trace_start, "to_s": trace_end}).items() if value is not None
    }
    if filters and not trace:
        raise SettingError("the --trace-... options need --trace FILE")
    if out and trace:
        _check_apart(trace, out)
    if plot:
        _check_figure(plot, force)
    folder = ResultFolder(out, overwrite=overwrite, force=force) if out else None
    # What a plugin prints must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        scenario = options.scenario_from(scenario_file, preset, options.assignments("--set", sets), flags)
        if folder:
            folder.prepare(scenario.to_dict(), with_scenario=True)
        with making_way(trace) if trace and force else contextlib.nullcontext(), progress_bar("Simulating") as show:
            result = scenario.run(progress=lambda now_s: show(now_s, scenario.duration_s), trace=trace, **filters)
    # Stored first, since stdout may be a pipe that closes; and printed even if it cannot be stored.
    try:
        if folder:
            folder.store(result.to_dict(complete=True))
            folder.store_scenario(scenario.save)
        if plot:
            result.plot(plot, force=force)
    finally:
        print_notes(result.notes)
        if as_json:
            print_json(result.to_dict())
        else:
            print_result(result)
        for note in _notes(result):
            print(
                f"note: {note}." if as_json else f"\n{note[0].upper()}{note[1:]}.", file=sys.stderr if as_json else None
            )


def _check_figure(path: Path, force: bool) -> None:
    """Before the run, which may be long."""
    from v2xstack.figures.canvas import format_of
    from v2xstack.figures.seal import check_replaceable

    format_of(path)
    check_replaceable(path, force)


def _check_apart(trace: Path, out: Path) -> None:
    from v2xstack.metrics.folder import FILES

    if trace.resolve() in [(out / name).resolve() for name in ("", *FILES)]:
        raise SettingError(f"--trace {trace} is needed by --out {out}; give the trace another name")


def _notes(result: "Result") -> Iterator[str]:
    if result.aoi_ms is None and result.pdr is None:
        yield "AoI and PDR are undefined, because no pair was in range after the warm-up"
    elif result.pdr is None:
        yield "PDR is undefined, because no packet had a receiver in range after the warm-up"
    if result.aoi_is_settled is False:
        yield "the age has not settled: it grows with the run's length, so compare it only between runs of equal length"

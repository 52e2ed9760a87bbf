"""`v2xstack run`."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from v2xstack.cli import options
from v2xstack.cli.display import number, print_json, print_table, progress_bar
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
    trace: Annotated[Path | None, typer.Option(metavar="FILE", help="Write events as JSON Lines, or .gz.")] = None,
    trace_level: Annotated[str | None, typer.Option(metavar="LEVEL", help="decisions, packets or links.")] = None,
    trace_node: Annotated[list[str] | None, typer.Option(metavar="N", help="Only this node. Repeatable.")] = None,
    trace_event: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this event. Repeatable.")] = None,
    trace_start: Annotated[float | None, typer.Option(metavar="S", help="Trace from this time.")] = None,
    trace_end: Annotated[float | None, typer.Option(metavar="S", help="Trace up to this time.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Store the result in this folder.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")] = False,
    as_json: options.Json = False,
) -> None:
    """Run one simulation and print its metrics."""
    from v2xstack.metrics.result import prepare_folder

    flags: dict[str, object] = {"rri": rri, "selector": selector, options.DENSITY_KEY: density}
    flags |= {"duration_s": duration, "warmup_s": warmup, "seed": seed, "mobility.path": mobility}
    given = {"level": trace_level, "nodes": trace_node or None, "events": trace_event or None}
    filters = {
        name: value for name, value in (given | {"from_s": trace_start, "to_s": trace_end}).items() if value is not None
    }
    if filters and not trace:
        raise SettingError("the --trace-... options need --trace FILE")
    # What a plugin prints must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        scenario = options.scenario_from(scenario_file, preset, options.assignments("--set", sets), flags)
        if out:
            prepare_folder(out, None if overwrite else scenario.to_dict())
        with progress_bar("Simulating") as show:
            result = scenario.run(progress=lambda now_s: show(now_s, scenario.duration_s), trace=trace, **filters)
    # Stored first, since stdout may be a pipe that closes; and printed even if it cannot be stored.
    try:
        if out:
            result.save(out, overwrite=overwrite)
            scenario.save(out / "scenario.toml")
    finally:
        if as_json:
            print_json(result.to_dict())
        else:
            _print_result(result)


def _print_result(result: "Result") -> None:
    def share(count: int) -> str:
        return number(100 * count / result.attempts if result.attempts else None)

    policy = result.nodes[0]["rri"] if result.nodes else "no policy"
    title = (
        f"{policy} with {result.settings['selector']['model']}, {result.vehicles} vehicles, seed {result.seed}, "
        f"measured from {result.warmup_s:g} to {result.duration_s:g} s"
    )
    rows = [
        ("Age of information", "ms", number(result.aoi_ms)),
        ("  95th percentile", "ms", number(result.aoi_p95_ms)),
        ("  peak, before a reception", "ms", number(result.peak_aoi_ms)),
        ("Tracking error", "m", number(result.tracking_error_m, 2)),
        ("Packet delivery ratio", "%", share(result.received)),
        ("  lost to interference", "%", share(result.lost_interference)),
        ("  too weak", "%", share(result.lost_too_weak)),
        ("  half duplex", "%", share(result.lost_half_duplex)),
        ("  dropped at the sender", "%", share(result.lost_dropped)),
        ("Latency", "ms", number(result.latency_ms)),
        ("Inter-reception time", "ms", number(result.inter_reception_ms)),
        ("Mean RRI", "ms", number(result.mean_rri_ms)),
        ("Channel busy ratio", "%", number(None if result.cbr is None else 100 * result.cbr)),
        ("Packets sent", "", number(result.packets_sent, 0)),
    ]
    print_table(title, ("Metric", "Unit", "Value"), rows, text_columns=2)

"""`v2xstack trace`."""

import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from v2xstack.cli import mixups, options
from v2xstack.cli.display import number, print_json, print_lines, print_table
from v2xstack.core.errors import InputFileError, SettingError
from v2xstack.core.terminal import shell_command

if TYPE_CHECKING:
    from v2xstack.traces.reader import Trace

app = typer.Typer(no_args_is_help=True, help="Inspect a trace.")
File = Annotated[Path, typer.Argument(metavar="FILE", help="A trace from run --trace.")]
Sender = Annotated[str | None, typer.Option("--from", metavar="M", help="The sender of a link to --node.")]
At = Annotated[float | None, typer.Option(metavar="S", help="The simulated time of interest.")]
Flow = Annotated[str, typer.Option(metavar="NAME", help="The flow of interest.")]
_BSM = "bsm"
_FIRST = ("time_s", "node", "event", "layer")


@app.command(cls=options.Command)
def show(
    file: File,
    node: Annotated[list[str] | None, typer.Option(metavar="N", help="As node or as sender. Repeatable.")] = None,
    event: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A kind of event. Repeatable.")] = None,
    start: Annotated[float, typer.Option(metavar="S", help="From this simulated time.")] = 0.0,
    end: Annotated[float, typer.Option(metavar="S", help="Up to this one.", show_default=False)] = math.inf,
    limit: Annotated[int | None, typer.Option(metavar="N", min=0, help="Stop after this many.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON Lines.")] = False,
    flow: Annotated[str | None, typer.Option(metavar="NAME", help="Leave out the packets of other flows.")] = None,
) -> None:
    """Print the events that pass the filters."""
    for record in itertools.islice(opened(file).select(event or None, node or None, start, end, flow=flow), limit):
        if as_json:
            print_json(record)
        else:
            fields = (
                f"{key}={_short(value)}" for key, value in record.items() if key not in _FIRST and value is not None
            )
            print_lines(
                " ".join([f"{record['time_s']:10.5f}  {_short(record['node']):>6}  {record['event']:17}", *fields])
            )


@app.command(cls=options.Command)
def stats(
    file: File,
    start: Annotated[float | None, typer.Option(metavar="S", help="Metrics start here, not at the warm-up.")] = None,
    as_json: options.Json = False,
    flow: Flow = _BSM,
) -> None:
    """Summarise a trace. From a whole link trace, work out a flow's PDR and AoI again."""
    found = opened(file).stats(start, flow=flow)
    if as_json:
        return print_json(found)
    rows = [("Mean RRI of the decisions (ms)", number(found["mean_decided_rri_ms"]))]
    if "from_s" in found:
        rows += [("Flow", flow)] if {flow, *found["flows"]} != {_BSM} else []
        rows.append((f"PDR from {found['from_s']:g} s", number(found["pdr"], 4)))
        rows += [("AoI (ms)", number(found["aoi_ms"])), ("Peak AoI (ms)", number(found["peak_aoi_ms"]))]
        rows.append(("Latency (ms)", number(found["latency_ms"])))
    if found["unmeasured"]:
        rows.append(("Nodes in no metric", number(len(found["unmeasured"]), 0)))
    for group in ("outcomes", "drops", "flows", "events", "triggers", "reasons"):
        rows += [(f"{group}: {name}", number(count, 0)) for name, count in found.get(group, {}).items()]
    print_table(f"{file}: {found['nodes']} nodes, up to t = {found['end_s']:g} s", ("", "Value"), rows)
    if "from_s" not in found:
        print("\nPDR and AoI need a trace at --trace-level links, with no filter.")
    elif silence := found["longest_silence"]:
        link = ("--node", silence["node"], "--from", silence["sender"], "--at", silence["at_s"])
        of_flow = () if flow == _BSM else ("--flow", flow)
        name = f"./{file}" if str(file).startswith("-") else file
        print(
            f"\nThe longest silence that a reception ended lasted {silence['length_ms']:.0f} ms. For its cause: "
            f"{shell_command('v2xstack', 'trace', 'explain', *link, *of_flow, name)}"
        )


@app.command(cls=options.Command)
def explain(
    file: File,
    node: Annotated[str, typer.Option(metavar="N", help="The vehicle to explain.")],
    at: At = None,
    sender: Sender = None,
    flow: Annotated[str | None, typer.Option(metavar="NAME", help="By default all; with --from, bsm.")] = None,
) -> None:
    """Say why a vehicle had its resource and dropped packets or, with --from, why it was not hearing another."""
    print_lines(*opened(file).explain(node, sender=sender, at_s=at, flow=flow))


@app.command(cls=options.Command)
def plot(
    file: File,
    node: Annotated[str | None, typer.Option(metavar="N", help="Draw this vehicle's RRI.")] = None,
    sender: Sender = None,
    at: At = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A .png, .pdf or .svg; FILE.png by default.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that v2xstack did not write.")] = False,
    flow: Flow = _BSM,
) -> None:
    """Draw the resource grid up to --at, a vehicle's RRI over time, and a link's age."""
    out = out or file.with_name(f"{file.name}.png")
    opened(file).plot(node, sender=sender, at_s=at, path=out, force=force, flow=flow)
    print_lines(f"Figure: {out}")


@app.command(cls=options.Command)
def convert(
    file: File,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="JSON Lines, a .gz or a .parquet.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace any file of that name.")] = False,
) -> None:
    """Write a trace in another type of file: by default as JSON Lines, under its name with .jsonl."""
    trace = opened(file)
    if out is None:
        out = file.with_name(f"{file.stem.removesuffix('.jsonl')}.jsonl")
        if not force and _is_another_trace(out, trace):
            raise SettingError(f"{out} is another trace; name the copy with --out, or replace that one with --force")
    trace.save(out, force=force)
    print_lines(f"Trace: {out}")


def opened(file: Path) -> "Trace":
    from v2xstack.traces.reader import Trace

    with mixups.expecting(mixups.TRACE, file):
        return Trace(file)


def _is_another_trace(path: Path, trace: "Trace") -> bool:
    try:
        return type(trace)(path).header != trace.header
    except InputFileError:
        return False


def _short(value: Any) -> str:
    if isinstance(value, float):
        return str(round(value, 5))
    return repr(value) if isinstance(value, str) and (" " in value or not value.isprintable()) else str(value)

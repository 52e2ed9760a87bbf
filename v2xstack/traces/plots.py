"""Drawing a trace: the resource grid, a vehicle's RRI, and a link's age."""

import collections
import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from v2xstack.core.errors import InputFileError, SettingError
from v2xstack.core.events import NodeId, Record
from v2xstack.figures.canvas import PaperFigure, grid_of
from v2xstack.figures.charts import COLOURS, LABELS, as_text, tidy
from v2xstack.radio.packet import BSM_FLOW
from v2xstack.traces.links import LinkAge, cause_of, in_range_since_s, is_delivery, link_events
from v2xstack.traces.recording import Recording, flow_of
from v2xstack.traces.words import of_flow

_GRID_S = 0.1
_CELLS = {"one sender": COLOURS[1], "shared, no loss in range": COLOURS[2], "collision": COLOURS[5]}
_LOSSES = {
    "interference": ("x", COLOURS[5]),
    "too_weak": ("v", COLOURS[2]),
    "half_duplex": ("+", COLOURS[3]),
    "refused": ("s", COLOURS[1]),
    "dropped": ("o", COLOURS[0]),
}
Steps = dict[str, list[tuple[float, float]]]


def trace_figure(
    trace: Recording,
    node: NodeId | None,
    sender: NodeId | None,
    at_s: float | None,
    flow: str,
    ax: Axes | Sequence[Axes] | None,
) -> Figure:
    """The grid of the 100 ms up to `at_s` and `node`'s RRI, where they were recorded, and its age of `sender`."""
    if sender is not None and node is None:
        raise SettingError("a link's age needs its receiver too: give --node with --from")
    if node is None:
        trace.require("packet_sent", "without --node there is only the resource grid to draw, which")
    if node is None and flow != BSM_FLOW:
        raise SettingError("the grid shows every flow; --flow is for the packets of --node, or its age of --from")
    steps = {} if node is None else _rri_steps(trace, [node] if sender is None else [node, sender], flow)
    drawings: list[Callable[[Axes], None]] = []
    if trace.has("packet_sent"):
        drawings.append(lambda axes: _draw_grid(axes, trace, node if sender is None else sender, at_s, flow))
    if steps:
        end_s = trace.recorded_until_s()  # now, while the trace is read to its end
        drawings.append(lambda axes: _draw_rri(axes, trace, steps, end_s))
    if node is not None and sender is not None:
        drawings.append(lambda axes: _draw_age(axes, trace, node, sender, flow))
    if not drawings:
        trace.require("packet_sent", f"vehicle {node} made no RRI decision, so there is only the grid to draw, which")
    if ax is None:
        figure: Figure = PaperFigure(figsize=(9, 0.4 + 2.6 * len(drawings)), layout="constrained")
        panels = list(figure.subplots(len(drawings), squeeze=False).flat)
    else:
        drawings = drawings[-1:] if isinstance(ax, Axes) else drawings
        figure, panels = grid_of(len(drawings), ax=ax)
    for draw, axes in zip(drawings, panels, strict=True):
        draw(axes)
    return figure


def _draw_grid(axes: Axes, trace: Recording, marked: NodeId | None, at_s: float | None, flow: str) -> None:
    recent: collections.deque[Record] = collections.deque()
    for record in trace.select(["packet_sent"], to_s=math.inf if at_s is None else at_s):
        recent.append(record)
        while recent[0]["time_s"] <= record["time_s"] - _GRID_S:
            recent.popleft()
    cells = collections.defaultdict(list)
    for packet in recent:
        if not 0 <= packet["subchannel"] <= packet["subchannel"] + packet["width"] <= trace.header["subchannels"]:
            raise InputFileError(f"{trace.path}: the packet at t = {packet['time_s']:g} s lies outside the subchannels")
        for subchannel in range(packet["subchannel"], packet["subchannel"] + packet["width"]):
            cells[packet["slot"], subchannel].append(packet)
    slot_s = trace.header["slot_s"]
    kinds = [0 if len(on) == 1 else 2 if any(p["lost_interference"] for p in on) else 1 for on in cells.values()]
    colours = [list(_CELLS.values())[kind] for kind in kinds]
    starts_s, rows = np.array([slot * slot_s for slot, _ in cells]), np.array([row for _, row in cells])
    axes.bar(starts_s, 0.94, 0.9 * slot_s, rows - 0.47, align="edge", color=colours, linewidth=0)
    handles: list[Patch | Line2D] = [Patch(color=colour, label=label) for label, colour in _CELLS.items()]
    others = [packet for packet in recent if flow_of(packet) != BSM_FLOW]
    own = [packet for packet in recent if str(packet["node"]) == str(marked) and flow_of(packet) == flow]
    for packets, style, label in ((others, "k.", "not a BSM"), (own, "k*", f"vehicle {marked}")):
        if packets:
            x_s = [(packet["slot"] + 0.45) * slot_s for packet in packets]
            y = [packet["subchannel"] + (packet["width"] - 1) / 2 for packet in packets]
            handles += axes.plot(x_s, y, style, label=as_text(label))
    scope = " (recorded vehicles only)" if trace.header["recorded_nodes"] else ""
    axes.set(xlabel=LABELS["time_s"], ylabel="Subchannel", ylim=(-0.5, trace.header["subchannels"] - 0.5))
    axes.set_title(f"Resource grid{scope}", loc="left", fontsize="medium")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(handles=handles, ncols=5, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)


def _rri_steps(trace: Recording, nodes: list[NodeId], flow: str) -> Steps:
    """Of those that made a decision. An RRI is NaN while its vehicle is away."""
    trace.require("rri_decided", "a vehicle's RRI")
    steps: Steps = {str(node): [] for node in nodes}
    is_known = False
    for record in trace.select(nodes=nodes, flow=flow):
        is_known = True
        if record["event"] in ("rri_decided", "node_left"):
            steps[str(record["node"])].append((record["time_s"], record.get("rri_ms", math.nan)))
    if not is_known and len(nodes) == 1:
        raise SettingError(f"{trace.path} has no event of vehicle {nodes[0]}")
    return {node: points for node, points in steps.items() if not all(math.isnan(rri_ms) for _, rri_ms in points)}


def _draw_rri(axes: Axes, trace: Recording, steps: Steps, end_s: float) -> None:
    for (node, points), colour, dashes in zip(steps.items(), (COLOURS[4], COLOURS[0]), ("-", "--"), strict=False):
        times_s, rris_ms = zip(*points, (end_s, points[-1][1]), strict=True)
        axes.step(times_s, rris_ms, dashes, where="post", color=colour, label=as_text(f"vehicle {node}"))
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    _finish(axes, trace, end_s, "RRI", LABELS["rri_ms"])


def _draw_age(axes: Axes, trace: Recording, node: NodeId, sender: NodeId, flow: str) -> None:
    age, points, losses = LinkAge(), list[tuple[float, float]](), collections.defaultdict(list)

    def mark(time_s: float) -> None:
        points.append((time_s, math.nan if age.born_s is None else 1000 * (time_s - age.born_s)))

    switches = []
    for record in link_events(trace, node, sender, flow, "a link's age"):
        if age.born_s is None and record.get("in_range") and is_delivery(record):
            age.born_s = record["generated_s"]  # the trace starts after the pair came into range
        time_s = in_range_since_s(record) if record["event"] == "range_entered" else record["time_s"]
        mark(time_s)
        if record["event"] == "packet_dropped" and age.born_s is not None:
            losses["dropped"].append(points[-1])
        elif record.get("outcome") in _LOSSES and not record["already_delivered"]:
            losses[cause_of(record)].append(points[-1])
        elif record["event"] in ("node_left", "node_joined"):
            switches.append(record)
        age.apply(record)
        mark(time_s)
    mark(trace.recorded_until_s())
    if all(math.isnan(age_ms) for _, age_ms in points):
        raise SettingError(
            f"{trace.path} has no age{of_flow(flow)} of vehicle {sender} at vehicle {node}: it is never in range, "
            "sends no such packet, or one of them is not measured"
        )
    axes.plot(*zip(*points, strict=True), color=COLOURS[4], linewidth=1, label="age")
    for cause, lost in losses.items():
        marker, colour = _LOSSES[cause]
        axes.plot(*zip(*lost, strict=True), marker, color=colour, markersize=4, label=cause.replace("_", " "))
    _shade_times_off(axes, switches, trace.recorded_until_s())
    in_flow = "" if flow == BSM_FLOW else f" ({flow})"
    _finish(
        axes,
        trace,
        trace.recorded_until_s(),
        f"What vehicle {node} knows of vehicle {sender}{in_flow}",
        LABELS["aoi_ms"],
    )


def _shade_times_off(axes: Axes, switches: list[Record], end_s: float) -> None:
    label: str | None = "switched off"
    for index, left in enumerate(switches):
        if left.get("cause") == "switched_off":
            back_s = next((each["time_s"] for each in switches[index + 1 :] if each["node"] == left["node"]), end_s)
            axes.axvspan(left["time_s"], back_s, color="0.9", linewidth=0, zorder=0, label=label)
            label = None


def _finish(axes: Axes, trace: Recording, end_s: float, title: str, y_label: str) -> None:
    tidy(axes)
    axes.set(xlabel=LABELS["time_s"], ylabel=y_label, xlim=(trace.header["recorded_from_s"], end_s))
    axes.set_ylim(bottom=0)
    axes.set_title(as_text(title), loc="left", fontsize="medium")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)

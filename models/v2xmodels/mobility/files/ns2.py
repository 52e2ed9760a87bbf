"""ns-2 movement files. They are Tcl, and are matched line by line, never run."""

import math
import re
from typing import NamedTuple, TextIO

from v2xmodels.delimited import bounded_lines, finite
from v2xmodels.mobility.files.samples import MAX_SAMPLES, MAX_SPAN_S, VEHICLE, Samples
from v2xmodels.mobility.limits import MAX_VEHICLES

_COMMAND = re.compile(
    r"\\?\$node_?\(\s*(?P<node>[^()\s]+)\s*\)\s+(?:set\s+(?P<axis>[XYZ])_|setdest)\s+(?P<values>[^\"]*)"
)
_TIMED = re.compile(r'\$ns_?\s+at\s+(?P<time>\S+)\s+"\s*(?P<command>[^"]*?)\s*"')
_INSTANT_S = 2e-6
_MAX_COMMANDS = MAX_SAMPLES // 10  # they are held as Python objects until all are read


class _Command(NamedTuple):
    time_s: float
    line: int
    axis: str | None  # None for setdest
    values: list[float]


def read_ns2(path: str, stream: TextIO, only_while_moving: bool) -> Samples:
    samples = Samples(path, "ns-2 movement")
    samples.coordinates, samples.is_continuous = "metres", True
    commands: dict[str, list[_Command]] = {}
    count = 0
    for number, line in enumerate(bounded_lines(path, stream), start=1):
        text = line.partition("#")[0].strip().rstrip(";").strip()
        if text and "god_" not in text:
            node, command = _parsed(samples, text, number)
            commands.setdefault(node, []).append(command)
            if (count := count + 1) > _MAX_COMMANDS or len(commands) > MAX_VEHICLES:
                raise samples.error(number, f"past the limit of {_MAX_COMMANDS:,} commands or {MAX_VEHICLES:,} nodes")
    end_s = max((max(command.time_s, 0) for its in commands.values() for command in its), default=0.0)
    samples.end_s = end_s
    for node, its in commands.items():
        _follow(samples, node, sorted(its), only_while_moving)
    samples.notes.append(
        "a node is on the road from its first timed command until its last move ends"
        if only_while_moving
        else "ns-2 has no departures, so every node sends all the time; see mobility.only_while_moving"
    )
    return samples


def _parsed(samples: Samples, text: str, line: int) -> tuple[str, _Command]:
    timed = _TIMED.fullmatch(text)
    match = _COMMAND.fullmatch(timed["command"] if timed else text)
    if match is None:
        raise samples.error(line, f"{text[:80]!r} is no whole `set X_` or `setdest` command")
    words = [timed["time"] if timed else "0", *match["values"].split()]
    time_s, *values = numbers = [value for value in map(finite, words) if value is not None] or [0.0]
    if not len(numbers) == len(words) == (2 if match["axis"] else 4):
        raise samples.error(line, f"{text[:80]!r} needs a time and {1 if match['axis'] else 3} finite number(s)")
    if time_s < 0 or (not match["axis"] and values[2] < 0):
        raise samples.error(line, "a time or a speed is negative")
    # Untimed settings come before everything else, wherever they stand.
    return match["node"], _Command(time_s if timed or not match["axis"] else -1, line, match["axis"], values)


def _follow(samples: Samples, node: str, commands: list[_Command], only_while_moving: bool) -> None:
    """Head for each target at its speed, and stop there."""
    start = {command.axis: command.values[0] for command in commands if command.time_s <= 0 and command.axis}
    if not {"X", "Y"} <= start.keys():
        raise samples.error(commands[0].line, f"node {node} has no starting position (set X_ and set Y_)")
    timed = [command for command in commands if command.time_s >= 0 and command.axis != "Z"]
    now_s = timed[0].time_s if only_while_moving and timed else 0.0
    place, target, arrival_s = (start["X"], start["Y"]), (start["X"], start["Y"]), now_s
    points = [(now_s, place)]

    def advance(until_s: float) -> None:
        nonlocal now_s, place
        for stop_s in (min(arrival_s, until_s), until_s):
            if stop_s > now_s:
                share = min((stop_s - now_s) / (arrival_s - now_s), 1) if arrival_s > now_s else 1
                place = (place[0] + (target[0] - place[0]) * share, place[1] + (target[1] - place[1]) * share)
                now_s = stop_s
                points.append((now_s, place))

    for command in timed:
        if command.axis:
            advance(command.time_s - _INSTANT_S)
            target = place = (command.values[0], place[1]) if command.axis == "X" else (place[0], command.values[0])
            arrival_s = now_s = command.time_s
            points.append((now_s, place))
        else:
            advance(command.time_s)
            x_m, y_m, speed_mps = command.values
            target = (x_m, y_m) if speed_mps else place
            arrival_s = now_s + (math.dist(place, target) / speed_mps if speed_mps else 0)
    advance(min(arrival_s, MAX_SPAN_S) if only_while_moving and timed else MAX_SPAN_S)
    # Of points within a microsecond, the last one stands.
    for time_us, (x_m, y_m) in {round(time_s * 1e6): at for time_s, at in points}.items():
        samples.add(node, VEHICLE, time_us / 1e6, x_m, y_m, math.nan, commands[0].line)

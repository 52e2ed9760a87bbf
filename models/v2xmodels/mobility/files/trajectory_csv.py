"""Trajectories as a table: SUMO's CSV, drone data sets, logs, and WiLabV2Xsim's headerless form."""

import math
import re
from typing import NamedTuple, TextIO

from v2xmodels.delimited import Table, column_key
from v2xmodels.mobility.files.samples import LANELESS, PERSON, VEHICLE, Samples, clock_seconds, speed_or_nan

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
METRES_PER = {"m": 1.0, "km": 1e3, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_SPELLINGS = {
    "s": ("sec", "secs", "seconds"),
    "ms": ("msec", "millis", "milliseconds"),
    "m": ("metres", "meters"),
    "ft": ("feet",),
    "deg": ("degrees",),
}
_NAMES = {
    "time": (
        "timestep_time",
        "time",
        "timestamp",
        "time_stamp",
        "t",
        "sim_time",
        "global_time",
        "datetime",
        "date_time",
    ),
    "frame": ("frame", "frame_id", "frame_number", "timestep", "step"),
    "id": (
        *("vehicle_id", "vehicleid", "veh_id", "track_id", "trackid", "car_id", "node_id", "agent_id", "object_id"),
        *("id", "vehicle", "veh", "node", "car", "track", "name"),
    ),
    "x": ("vehicle_x", "x", "pos_x", "position_x", "x_pos", "x_position", "x_center", "xcenter", "local_x"),
    "y": ("vehicle_y", "y", "pos_y", "position_y", "y_pos", "y_position", "y_center", "ycenter", "local_y"),
    "lon": ("lon", "lng", "long", "longitude"),
    "lat": ("lat", "latitude"),
}
_SPEEDS = {
    "vehicle_speed": 1.0,
    "speed": 1.0,
    "speed_mps": 1.0,
    "speed_m_s": 1.0,
    "speed_km_h": 1 / 3.6,
    "speed_kmh": 1 / 3.6,
}
_NOT_VEHICLES = {"pedestrian", "person", "container", "pedestrian/bicycle", "default_pedtype", "default_containertype"}
_SUMMARY_ROWS = {"total", "totals", "grand total", "sum", "mean", "average"}
_NGSIM = {"vehicle_id", "frame_id", "global_time", "local_x", "v_vel"}


class Mapping(NamedTuple):
    """The user's answers. None leaves it to the header."""

    time_column: str | None
    id_column: str | None
    x_column: str | None
    y_column: str | None
    time_unit: str | None
    length_unit: str | None
    frame_rate_hz: float | None


class _Layout(NamedTuple):
    time: int
    id: int
    x: int
    y: int
    seconds_per: float
    metres_per: float
    speed: int | None = None
    mps_per: float = 1.0
    lane: int | None = None
    kind: int | None = None
    persons: tuple[tuple[int, int, int], ...] = ()  # id, x and y where persons have columns of their own


def read_csv(path: str, stream: TextIO, mapping: Mapping) -> Samples:
    known = {column_key(name) for name in mapping[:4] if name} | {name for names in _NAMES.values() for name in names}

    def is_header(keys: list[str]) -> bool:
        return sum(key in known or key.rpartition("_")[0] in known for key in keys) >= 3

    table, samples = Table(path, stream, is_header), Samples(path, "CSV")
    layout = _from_header(table, samples, mapping) if table.header else _headerless(table, samples, mapping)
    time_text, time_s = None, 0.0
    for cells in table.rows():
        if cells[layout.time] != time_text:
            time_text = cells[layout.time]
            time_s = _seconds(table, samples, layout, time_text)
            if samples.file_format != "CSV":
                samples.steps_s.add(time_s)
        name, x, y, kind = layout.id, layout.x, layout.y, VEHICLE
        if not cells[name]:
            if not (found := [columns for columns in layout.persons if cells[columns[0]]]):
                if cells[x] or cells[y]:
                    raise table.error("a position has no id")
                continue  # a time step without vehicles
            (name, x, y), kind = found[0], PERSON
        elif cells[name].lower() in _SUMMARY_ROWS:
            raise table.error(f"{cells[name]!r} looks like a spreadsheet's summary, not a vehicle; remove the row")
        elif layout.kind is not None and cells[layout.kind].lower() in _NOT_VEHICLES:
            kind = PERSON
        elif layout.lane is not None and not cells[layout.lane]:
            kind = LANELESS
        speed_mps = math.nan if layout.speed is None else speed_or_nan(cells[layout.speed]) * layout.mps_per
        x_m, y_m = table.number(cells[x], x) * layout.metres_per, table.number(cells[y], y) * layout.metres_per
        samples.add(cells[name], kind, time_s, x_m, y_m, speed_mps, table.line)
    # Programs that hold a table as floats write the id 7 as 7.0. In SUMO's ids, the .0 is meant.
    if samples.file_format == "CSV" and all(re.fullmatch(r"(0|[1-9]\d*)\.0", name) for name, _ in samples.owners):
        samples.owners = {(name[:-2], kind): owner for (name, kind), owner in samples.owners.items()}
    return samples


def _seconds(table: Table, samples: Samples, layout: _Layout, text: str) -> float:
    if ":" not in text:
        return table.number(text, layout.time) * layout.seconds_per
    if (time_s := clock_seconds(text)) is None:
        raise table.error(f"the time {text!r} is not hours:minutes:seconds or an ISO date and time")
    samples.is_time_unit_known = True
    return time_s


def _headerless(table: Table, samples: Samples, mapping: Mapping) -> _Layout:
    if any(mapping[:4]) or not 4 <= table.width <= 6:
        raise table.error("without a header, the columns must be time, id, x, y, and optionally speed and heading")
    samples.notes.append("there is no header, so the columns are taken as WiLabV2Xsim's: time, id, x, y, speed")
    samples.is_time_unit_known = bool(mapping.time_unit or mapping.frame_rate_hz)
    seconds_per = 1 / mapping.frame_rate_hz if mapping.frame_rate_hz else SECONDS_PER[mapping.time_unit or "s"]
    return _Layout(0, 1, 2, 3, seconds_per, METRES_PER[mapping.length_unit or "m"], 4 if table.width > 4 else None)


def _from_header(table: Table, samples: Samples, mapping: Mapping) -> _Layout:
    is_ngsim, is_sumo = set(table.keys) >= _NGSIM, "timestep_time" in table.keys
    time_roles = ("frame", "time") if mapping.frame_rate_hz else ("time",)
    time, time_unit = _find(table, "time", mapping.time_column, time_roles, SECONDS_PER)
    name, _ = _find(table, "id", mapping.id_column, ("id",), {})
    (x, x_unit), (y, y_unit) = (
        _find(table, axis, given, (axis, geographic), {**METRES_PER, "deg": 1})
        for axis, given, geographic in (("x", mapping.x_column, "lon"), ("y", mapping.y_column, "lat"))
    )
    if x_unit != y_unit and not mapping.length_unit:
        raise table.error(f"the columns {table.keys[x]} and {table.keys[y]} have different units")
    time_unit = mapping.time_unit or time_unit or ("ms" if is_ngsim else "s" if is_sumo else None)
    length_unit = mapping.length_unit or x_unit or ("ft" if is_ngsim else None)
    samples.coordinates = None if length_unit is None else "degrees" if length_unit == "deg" else "metres"
    samples.is_time_unit_known = bool(time_unit or mapping.frame_rate_hz)
    samples.file_format = "SUMO FCD (CSV)" if is_sumo else "CSV"
    header = table.header or []
    unit = f"frames at {mapping.frame_rate_hz:g} Hz" if mapping.frame_rate_hz else time_unit or "taken as s"
    lengths = f" ({length_unit})" if length_unit else ""
    samples.notes.append(
        f"time is {header[time]} ({unit}), id is {header[name]}, x and y are {header[x]} and {header[y]}{lengths}"
    )
    speed = table.column(_SPEEDS)
    others = [[table.column([f"{kind}_{key}"]) for key in ("id", "x", "y")] for kind in ("person", "container")]
    return _Layout(
        *(time, name, x, y),
        seconds_per=1 / mapping.frame_rate_hz if mapping.frame_rate_hz else SECONDS_PER[time_unit or "s"],
        metres_per=METRES_PER.get(length_unit or "m", 1.0),
        speed=speed,
        mps_per=1.0 if speed is None else _SPEEDS[table.keys[speed]],
        lane=table.column(["vehicle_lane", "lane"]) if table.column(["vehicle_edge", "edge"]) is not None else None,
        kind=table.column(["vehicle_type", "agent_type", "type", "class"]),
        persons=tuple((i, px, py) for i, px, py in others if i is not None and px is not None and py is not None),
    )


def _find(
    table: Table, what: str, given: str | None, roles: tuple[str, ...], units: dict[str, float]
) -> tuple[int, str | None]:
    """A column, and the unit that its name gives."""
    suffixes = {f"_{word}": unit for unit in units for word in (unit, *_SPELLINGS.get(unit, ()))}
    names = [column_key(given)] if given else [name for role in roles for name in _NAMES[role]]
    column = table.column(name + suffix for name in names for suffix in ("", *suffixes))
    if column is None:
        hint = f"name it with mobility.{what}_column"
        if what == "time" and table.column(_NAMES["frame"]) is not None:
            hint = "for frame numbers, give mobility.frame_rate_hz"
        raise table.error(f"no column {repr(given) if given else f'for {what}'} among {table.header}; {hint}")
    key = table.keys[column]
    if key in (*_NAMES["lon"], *_NAMES["lat"]):
        return column, "deg"
    bracketed = re.search(r"[(\[](.+)[)\]]\s*$", (table.header or [])[column])
    if units and bracketed and f"_{column_key(bracketed[1])}" not in suffixes and ":" not in bracketed[1]:
        raise table.error(f"the unit {bracketed[1]!r} is unknown; convert it to one of {', '.join(units)}")
    return column, next((unit for suffix, unit in suffixes.items() if key.endswith(suffix)), None)

"""Reading a trace as a stream."""

import collections
import contextlib
import math
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from v2xstack.core.arrays import Array
from v2xstack.core.errors import InputFileError, SettingError, V2xError, unknown_name, warn
from v2xstack.core.events import EVENTS, NodeId, Record, several
from v2xstack.core.files import PathLike, check_format, open_text
from v2xstack.core.unpacking import CutOffError
from v2xstack.radio.packet import BSM_FLOW
from v2xstack.traces.arrays import Batch, batch_of, batches_of, joined
from v2xstack.traces.choice import Choice, choice_of
from v2xstack.traces.choice import flow_of as flow_of
from v2xstack.traces.fields import fault, is_placed
from v2xstack.traces.lines import from_line
from v2xstack.traces.parquet.layout import EXTRA
from v2xstack.traces.parquet.source import ParquetSource, is_parquet
from v2xstack.traces.schema import COMMON, FIELDS

# Version 2 has flows, whose packets a reader of version 1 would take for BSMs.
TRACE_FORMAT = 2
_MAX_LINE_CHARACTERS = 2**26


class Recording:
    """The header and the events of a trace file."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._parquet = ParquetSource(self.path) if is_parquet(self.path) else None
        header = self._parquet.header if self._parquet else _first_record(path)
        if not header or header.get("format") != "v2xstack-trace":
            raise InputFileError(f"{path}: not a v2xstack trace; its first line is no trace header")
        check_format(path, "trace", header.get("format_version"), TRACE_FORMAT)
        if problem := fault(header | {"event": "header"}):
            raise InputFileError(f"{path}{'' if self._parquet else ', line 1'}: {problem}")
        self.header: Record = header
        # Of JSON Lines, both are known once it has been read through. A trace that was cut off has no end record.
        self.end: Record | None = self._parquet.end if self._parquet else None
        self.last_time_s = self._parquet.last_time_s() if self._parquet else 0.0
        self._has_warned = False
        self._line = 1

    def __iter__(self) -> Iterator[Record]:
        yield from self._parquet.records(Choice()) if self._parquet else self._lines()
        self._warn_if_cut_off()

    @property
    def scene(self) -> Record:
        """The ring, roads, buildings, roadside units and groups of the run."""
        if self.end is None:
            collections.deque(self, maxlen=0)
        empty: Record = {"ring_m": None, "distances_wrap": False, "shapes": [], "roadside_units": [], "groups": {}}
        return empty | dict((self.end or {}).get("scene") or self.header.get("scene", {}))

    def select(
        self,
        events: Iterable[str] | None = None,
        nodes: Iterable[NodeId] | None = None,
        from_s: float = 0.0,
        to_s: float = math.inf,
        *,
        flow: str | None = None,
    ) -> Iterator[Record]:
        """The events that pass every filter. A node matches as `node` or as `sender`.

        With a `flow`, the packets and links of other flows are left out.
        """
        choice, flows = choice_of(events, nodes, from_s, to_s, flow), set()
        if self._parquet:
            yield from filter(choice.passes, self._parquet.records(choice))
            return self._after_rows(choice)
        for record in self:
            if record["time_s"] > to_s:
                return
            if flow is not None:
                flows.add(flow_of(record))
            if choice.passes(record):
                yield record
        if flow is not None:
            self.check_flow(flow, flows)

    def batches(
        self,
        event: str,
        fields: Iterable[str] | None = None,
        *,
        nodes: Iterable[NodeId] | None = None,
        from_s: float = 0.0,
        to_s: float = math.inf,
        flow: str | None = None,
    ) -> Iterator[Batch]:
        """`columns` a stretch of time at once, with ids and text as `Coded`: for more than fits in memory."""
        choice, names = choice_of([event], nodes, from_s, to_s, flow), _column_names(event, fields)
        self.require(event, "reading columns")
        if not self._parquet:
            yield from batches_of(self.select([event], choice.ids, from_s, to_s, flow=flow), names, fields is None)
            return
        for (table,) in self._parquet.tables(choice, None if fields is None else names):
            if EXTRA in table.columns:
                records = filter(choice.passes, self._parquet.records_of([table]))
                yield from batches_of(records, names, fields is None)
            else:
                yield batch_of(table, names)
        self._after_rows(choice)

    def columns(
        self,
        event: str,
        fields: Iterable[str] | None = None,
        *,
        nodes: Iterable[NodeId] | None = None,
        from_s: float = 0.0,
        to_s: float = math.inf,
        flow: str | None = None,
    ) -> dict[str, Array]:
        """The events of one kind, as arrays: `time_s`, `node` and each field. The filters are those of `select`."""
        fields = None if fields is None else list(several(fields))
        batches = list(self.batches(event, fields, nodes=nodes, from_s=from_s, to_s=to_s, flow=flow))
        arrays, own = joined(batches, _column_names(event, fields)), COMMON + FIELDS[event]
        for name in fields or ():
            if name not in own and batches and all(value is None for value in arrays[name]):
                warn(f"no chosen {event} event of {self.path} has a value for {name!r}; its fields: {', '.join(own)}")
        return arrays

    def _lines(self) -> Iterator[Record]:
        broken_line = None
        with contextlib.suppress(CutOffError), open_text(self.path) as stream:
            stream.readline(_MAX_LINE_CHARACTERS)
            for number, line in enumerate(iter(lambda: stream.readline(_MAX_LINE_CHARACTERS), ""), start=2):
                if line.isspace():
                    continue
                if broken_line:
                    raise InputFileError(f"{self.path}, line {broken_line}: not a whole trace record")
                record = from_line(line)
                if record is None or not is_placed(record):
                    broken_line = number
                    continue
                self.last_time_s, self._line = record["time_s"], number
                if record["event"] == "end":
                    self.end = record
                elif record["event"] == "header":
                    raise InputFileError(f"{self.path}, line {number}: a second trace starts here")
                else:
                    yield record

    def _after_rows(self, choice: Choice) -> None:
        """What a pass through JSON Lines does at their end."""
        if self._parquet and choice.to_s >= self.last_time_s:
            self._warn_if_cut_off()
            if choice.flow not in (None, BSM_FLOW):
                self.check_flow(str(choice.flow), self._parquet.flows())

    def _warn_if_cut_off(self) -> None:
        if self.end is None and not self._has_warned:
            self._has_warned = True
            warn(f"{self.path} was cut off; it is read to its last whole record, at t = {self.last_time_s:g} s")

    def check_flow(self, flow: str, flows: Collection[str]) -> None:
        """`flows` are those of the trace's events."""
        if flow != BSM_FLOW and flow not in flows:
            hint = "" if self.has("packet_sent") else ", and flows are recorded from --trace-level packets"
            raise SettingError(f"{unknown_name('flow', flow, {BSM_FLOW, *flows})}; these are in {self.path}{hint}")

    def recorded_until_s(self) -> float:
        """Where the recording ends. Call it after reading the trace through."""
        return float(min(self.last_time_s, self.header["recorded_to_s"] or math.inf))

    def has(self, *events: str) -> bool:
        """Whether these kinds of event were recorded."""
        return set(events) <= set(self.header["recorded_events"])

    def require(self, event: str, purpose: str) -> None:
        if not self.has(event):
            level = EVENTS[event][0]
            raise SettingError(f"{purpose} needs {event} events, and {self.path} has none: use --trace-level {level}")

    @contextlib.contextmanager
    def _blaming_records(self) -> Iterator[None]:
        """Checking every field would slow each read, so a damaged record is looked for only after a failure."""
        try:
            yield
        except V2xError:
            raise
        except (LookupError, TypeError, ValueError, ArithmeticError):
            for row, record in enumerate(self, start=1):
                if problem := fault(record):
                    place = f"row {row}" if self._parquet else f"line {self._line}"
                    raise InputFileError(f"{self.path}, {place}: {problem}") from None
            if self.end and (problem := fault(self.end)):
                raise InputFileError(f"{self.path}: {problem}") from None
            raise


def _first_record(path: PathLike) -> Record | None:
    with open_text(path, notes=[]) as stream:
        return from_line(stream.readline(_MAX_LINE_CHARACTERS))


def _column_names(event: str, fields: Iterable[str] | None) -> list[str]:
    return list(dict.fromkeys(["time_s", "node", *(FIELDS[event] if fields is None else several(fields))]))

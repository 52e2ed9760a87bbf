"""Writing JSON Lines."""

import gzip
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from v2xstack.core.event_tables import EventTable
from v2xstack.core.events import Record
from v2xstack.traces.lines import to_line
from v2xstack.traces.merging import places_of
from v2xstack.traces.table_lines import to_lines

_BUFFER_BYTES = 1 << 15  # more would push the simulation out of the processor's cache


class LineSink:
    """Gzipped if the name ends in .gz."""

    def __init__(self, path: Path, header: Record) -> None:
        raw: Any = gzip.GzipFile(path, "wb", compresslevel=1) if path.suffix == ".gz" else io.FileIO(path, "w")
        self._stream, self.size_bytes = io.BufferedWriter(raw, _BUFFER_BYTES), 0
        self.write_one(header)
        self.flush()  # so that a run which is killed leaves a file that is known as ours

    def write_one(self, record: Record) -> None:
        self.size_bytes += self._stream.write(to_line(record))

    def write(self, tables: Sequence[EventTable], records: Sequence[Record]) -> None:
        places, lines = places_of(tables, records), [to_line(record) for record in records]
        texts = [*map(to_lines, tables), (memoryview(b"".join(lines)), np.cumsum([0, *map(len, lines)]))]
        runs: list[tuple[int, memoryview]] = []  # of lines that follow each other in the file too
        for its_places, (text, starts) in zip(places, texts, strict=True):
            firsts = np.flatnonzero(np.diff(its_places, prepend=-2) > 1)
            bounds = [*starts[firsts].tolist(), starts[-1]]
            runs += zip(its_places[firsts].tolist(), map(text.__getitem__, map(slice, bounds, bounds[1:])), strict=True)
            self.size_bytes += int(starts[-1])
        self._stream.writelines(text for _, text in sorted(runs))

    def flush(self) -> None:
        self._stream.flush()
        self._stream.raw.flush()  # through gzip too

    def close(self, end: Record | None) -> None:
        with self._stream:
            if end:
                self.write_one(end)

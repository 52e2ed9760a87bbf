"""A Parquet file that is whole at every moment while it grows.

Parquet ends with a footer, its length and a magic word, and pyarrow writes them only on closing. So each row group is
written as a file in memory, and its data and its part of the footer are moved from there.
"""

import io
from collections.abc import Mapping
from pathlib import Path

from v2xstack.traces.parquet import thrift

MAGIC = b"PAR1"
_TAIL_BYTES = 8
# Numbers of fields in parquet.thrift.
_FILE_ROWS, _FILE_GROUPS, _FILE_NOTES = 3, 4, 5
_GROUP_COLUMNS, _GROUP_OFFSET, _GROUP_ORDINAL = 1, 5, 7
_CHUNK_OFFSET, _CHUNK_DETAILS = 2, 3
_PAGE_OFFSETS = (9, 10, 11)


class GrowingParquet:
    def __init__(self, path: Path) -> None:
        self._file = io.FileIO(path, "w")
        self._groups: list[bytes] = []
        self._footer, self._rows, self.data_end = b"", 0, len(MAGIC)

    def append(self, parquet: bytes, notes: Mapping[str, bytes]) -> None:
        """Add the rows of a file without page indices, and replace the notes. All rows must have one schema."""
        footer_start = len(parquet) - _TAIL_BYTES - int.from_bytes(parquet[-_TAIL_BYTES : -len(MAGIC)], "little")
        fields = thrift.decode(parquet[footer_start:-_TAIL_BYTES])
        rows = self._rows + fields[_FILE_ROWS][1]
        has_rows = rows > self._rows
        groups = self._groups + [self._moved(group) for group in fields[_FILE_GROUPS][1][1] if has_rows]
        pairs = [{1: [thrift.BINARY, key.encode()], 2: [thrift.BINARY, text]} for key, text in notes.items()]
        fields[_FILE_ROWS][1], fields[_FILE_GROUPS][1] = rows, [thrift.STRUCT, groups]
        fields[_FILE_NOTES] = [thrift.LIST, [thrift.STRUCT, pairs]]
        data, footer = parquet[len(MAGIC) : footer_start] if has_rows else b"", thrift.encode(fields)
        ending = data + footer + _tail(len(footer))
        if self._footer:
            self._move_footer_beyond(self.data_end + len(ending))
            self._put(self.data_end, ending)
            self._file.truncate(self.data_end + len(ending))  # the one step that changes what a reader sees
        else:
            self._put(0, MAGIC + ending)
        self._groups, self._footer, self._rows, self.data_end = groups, footer, rows, self.data_end + len(data)

    def close(self) -> None:
        self._file.close()

    def _moved(self, group: thrift.Struct) -> bytes:
        group.pop(_GROUP_ORDINAL, None)
        offsets = [group.get(_GROUP_OFFSET)]
        for chunk in group[_GROUP_COLUMNS][1][1]:
            offsets += [chunk.get(_CHUNK_OFFSET), *map(chunk[_CHUNK_DETAILS][1].get, _PAGE_OFFSETS)]
        for offset in offsets:
            if offset and offset[1]:
                offset[1] += self.data_end - len(MAGIC)
        return thrift.encode(group)

    def _move_footer_beyond(self, start: int) -> None:
        """A kill can cut a long write short, but not one of 8 aligned bytes. Readers ignore what follows a footer."""
        start = max(start, self._file.seek(0, io.SEEK_END))
        tail_start = -(-(start + len(self._footer)) // _TAIL_BYTES) * _TAIL_BYTES
        self._put(tail_start, _tail(tail_start - self.data_end))
        self._put(start, self._footer)
        self._put(tail_start, _tail(tail_start - start))

    def _put(self, start: int, content: bytes) -> None:
        self._file.seek(start)
        rest = memoryview(content)
        while rest:
            rest = rest[self._file.write(rest) :]


def _tail(footer_bytes: int) -> bytes:
    return footer_bytes.to_bytes(4, "little") + MAGIC

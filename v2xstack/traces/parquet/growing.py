"""A Parquet file that is whole at every moment while it grows. Such a file is its data, a footer and a tail."""

import io
from pathlib import Path

MAGIC = b"PAR1"
_TAIL_BYTES = 8


class GrowingFile:
    def __init__(self, path: Path, footer: bytes) -> None:
        self._file, self._footer, self.data_end = io.FileIO(path, "w"), footer, len(MAGIC)
        self._put(0, MAGIC + footer + _tail(len(footer)))

    def append(self, data: bytes, footer: bytes) -> None:
        """Add to the data, and replace the footer."""
        ending = data + footer + _tail(len(footer))
        self._move_footer_beyond(self.data_end + len(ending))
        self._put(self.data_end, ending)
        self._file.truncate(self.data_end + len(ending))  # the one step that changes what a reader sees
        self._footer, self.data_end = footer, self.data_end + len(data)

    def close(self) -> None:
        self._file.close()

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

"""Chunks of the page's data as text. web/unpacking.js reads them.

Base64 holds no character that means something in HTML, so no text of a user can leave its chunk.
"""

import base64
import zlib
from typing import Any

import numpy as np
import orjson

from v2xstack.core.arrays import Array
from v2xstack.core.terminal import printable

Table = dict[str, Array]


def pack_table(table: Table) -> str:
    """Whole numbers. Most differ little from the row before, so each byte of those steps is compressed apart."""
    widths, planes = {}, []
    for name, column in table.items():
        steps: Array = np.diff(column.astype(np.int64), prepend=0)
        unsigned = ((steps << 1) ^ (steps >> 63)).astype("<u8")
        widths[name] = (int(unsigned.max(initial=0)).bit_length() + 7) // 8
        planes += [unsigned.view(np.uint8)[byte::8].tobytes() for byte in range(widths[name])]
    head = orjson.dumps({"rows": len(next(iter(table.values()))), "widths": widths})
    return _packed(head + b"\n", *planes)


def pack_json(value: Any) -> str:
    """Text is made printable, so that it reads as on the terminal."""
    return _packed(orjson.dumps(_printable(value)))


def _packed(*parts: bytes) -> str:
    """Each part ends a block, and so has a code of its own."""
    packer = zlib.compressobj(level=4, memLevel=9, strategy=zlib.Z_FILTERED)
    blocks = [packer.compress(part) + packer.flush(zlib.Z_BLOCK) for part in parts]
    return base64.b64encode(b"".join(blocks) + packer.flush()).decode()


def _printable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _printable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_printable(item) for item in value]
    return printable(value) if isinstance(value, str) else value

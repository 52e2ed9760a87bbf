"""Parquet's pages, row groups and footer. The numbers of fields and codes are those of parquet.thrift.

pyarrow's writer gives a file no footer until it is closed, and spends as long on a missing value as on any other,
while most of a trace's cells are missing.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.traces.parquet.thrift import Value, binary, i32, i64, items, struct, varint

_PHYSICAL_TYPES: dict[type, int] = {bool: 0, int: 2, float: 5, str: 6}
_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_OPTIONAL, _UTF8, _ZSTD = 1, 0, 6
_WITH_BOUNDS = "time_s"  # which lets readers pass over row groups

Compress = Callable[[Any], bytes]


class Chunk(NamedTuple):
    """One column of a row group."""

    is_present: Array  # a bit for each row, the lowest first
    values: Array  # of the rows that have one; of text, indices into `texts`
    texts: Sequence[str]


def row_group(
    types: Mapping[str, type], chunks: Callable[[str, type], Chunk], rows: int, offset: int, compress: Compress
) -> tuple[bytes, Value]:
    """Its data, for this place in a file, and its part of the footer."""
    data, columns, plain_bytes = bytearray(), [], 0
    for name, kind in types.items():
        chunk, start = chunks(name, kind), offset + len(data)
        *dictionary, page = pages = _pages(chunk, kind, rows, compress)
        data += b"".join(content for content, _ in pages)
        details = {
            1: i32(_PHYSICAL_TYPES[kind]),
            2: items([i32(_PLAIN), i32(_RLE), *[i32(_RLE_DICTIONARY)] * len(dictionary)]),
            3: items([binary(name.encode())]),
            4: i32(_ZSTD),
            5: i64(rows),
            6: i64(its_bytes := sum(size for _, size in pages)),
            7: i64(offset + len(data) - start),
            9: i64(offset + len(data) - len(page[0])),
        }
        if dictionary:
            details[11] = i64(start)
        if name == _WITH_BOUNDS and chunk.values.size:
            least, most = (
                binary(np.array(bound, "<f8").tobytes()) for bound in (chunk.values.min(), chunk.values.max())
            )
            details[12] = struct({3: i64(rows - chunk.values.size), 5: most, 6: least})
        columns.append(struct({2: i64(0), 3: struct(details)}))
        plain_bytes += its_bytes
    return bytes(data), struct({1: items(columns), 2: i64(plain_bytes), 3: i64(rows)})


def footer(types: Mapping[str, type], groups: list[Value], rows: int, notes: Mapping[str, bytes]) -> bytes:
    schema = [struct({4: binary(b"schema"), 5: i32(len(types))})]
    for name, kind in types.items():
        field = {1: i32(_PHYSICAL_TYPES[kind]), 3: i32(_OPTIONAL), 4: binary(name.encode())}
        schema.append(struct(field | {6: i32(_UTF8)} if kind is str else field))
    pairs = [struct({1: binary(key.encode()), 2: binary(text)}) for key, text in notes.items()]
    orders = [struct({1: struct({})})] * len(types)  # each is that of its type
    fields = (i32(1), items(schema), i64(rows), items(groups), items(pairs), binary(b"v2xstack"), items(orders))
    return struct(dict(enumerate(fields, start=1))).content


def _pages(chunk: Chunk, kind: type, rows: int, compress: Compress) -> list[tuple[bytes, int]]:
    """A dictionary page for text, and one data page. Each with its size before compression."""
    levels = _packed_run(chunk.is_present.tobytes(), 1)
    pages, encoding = [], _PLAIN
    if kind is str and chunk.texts:
        texts = b"".join(len(text := each.encode()).to_bytes(4, "little") + text for each in chunk.texts)
        pages.append(_page(_DICTIONARY_PAGE, {7: struct({1: i32(len(chunk.texts)), 2: i32(_PLAIN)})}, texts, compress))
        # Packed to a whole number of bytes, they are an ordinary array.
        indices = chunk.values.astype(np.min_scalar_type(len(chunk.texts)).newbyteorder("<"))
        padding, bits = bytes(-indices.size % 8 * indices.itemsize), 8 * indices.itemsize
        values: Any = bytes([bits]) + _packed_run(indices.tobytes() + padding, bits)
        encoding = _RLE_DICTIONARY
    elif kind is bool:
        values = np.packbits(chunk.values, bitorder="little").data
    else:
        values = np.ascontiguousarray(chunk.values, "<f8" if kind is float else "<i8").data
    header = {5: struct({1: i32(rows), 2: i32(encoding), 3: i32(_RLE), 4: i32(_RLE)})}
    return [*pages, _page(_DATA_PAGE, header, b"".join([len(levels).to_bytes(4, "little"), levels, values]), compress)]


def _page(kind: int, details: dict[int, Value], content: bytes, compress: Compress) -> tuple[bytes, int]:
    packed = compress(content)
    checksum = (zlib.crc32(packed) ^ 2**31) - 2**31
    header = struct({1: i32(kind), 2: i32(len(content)), 3: i32(len(packed)), 4: i32(checksum), **details}).content
    return header + packed, len(header) + len(content)


def _packed_run(content: bytes, bits: int) -> bytes:
    """Of groups of 8 values."""
    return varint(len(content) // bits << 1 | 1) + content

"""As much of Thrift's compact protocol as Parquet's page headers and footer need."""

from collections.abc import Mapping
from typing import NamedTuple

_I32, _I64, _BINARY, _LIST, _STRUCT = 5, 6, 8, 9, 12


class Value(NamedTuple):
    kind: int
    content: bytes


def i32(number: int) -> Value:
    return Value(_I32, varint(number << 1 ^ number >> 63))


def i64(number: int) -> Value:
    return Value(_I64, i32(number).content)


def binary(content: bytes) -> Value:
    return Value(_BINARY, varint(len(content)) + content)


def items(values: list[Value]) -> Value:
    """Of one type. An empty list is one of structs."""
    count, kind = len(values), values[0].kind if values else _STRUCT
    head = bytes([min(count, 15) << 4 | kind]) + (varint(count) if count >= 15 else b"")
    return Value(_LIST, head + b"".join(value.content for value in values))


def struct(fields: Mapping[int, Value]) -> Value:
    """By their numbers, which must rise in steps of at most 15."""
    content, last = bytearray(), 0
    for number, (kind, value) in fields.items():
        content.append((number - last) << 4 | kind)
        content += value
        last = number
    return Value(_STRUCT, bytes(content) + b"\0")


def varint(number: int) -> bytes:
    found = bytearray()
    while number > 127:
        found.append(number & 127 | 128)
        number >>= 7
    found.append(number)
    return bytes(found)

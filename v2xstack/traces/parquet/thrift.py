"""As much of Thrift's compact protocol as it takes to join the footers of Parquet files."""

from typing import Any

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, _SET, _MAP, STRUCT = range(1, 13)
_FIXED_BYTES = {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8}
# Each field's number with [its type, its value]. The value of a list is [the type of its items, the items].
Struct = dict[int, list[Any]]


def decode(data: bytes) -> Struct:
    """Only for what pyarrow has just written, so nothing is checked."""
    at = 0

    def take(count: int) -> bytes:
        nonlocal at
        at += count
        return data[at - count : at]

    def varint() -> int:
        nonlocal at
        number = shift = 0
        while True:
            byte, at = data[at], at + 1
            number, shift = number | (byte & 127) << shift, shift + 7
            if byte < 128:
                return number

    def value(kind: int) -> Any:
        if I16 <= kind <= I64:
            number = varint()
            return number >> 1 ^ -(number & 1)
        if kind == LIST:
            count, item_kind = divmod(take(1)[0], 16)
            return [item_kind, [value(item_kind) for _ in range(varint() if count == 15 else count)]]
        if kind != STRUCT:
            return take(varint() if kind == BINARY else _FIXED_BYTES[kind])
        fields, field = {}, 0
        while head := take(1)[0]:
            step, field_kind = divmod(head, 16)
            field = field + step if step else value(I16)
            fields[field] = [field_kind, b"" if field_kind <= FALSE else value(field_kind)]
        return fields

    struct: Struct = value(STRUCT)
    return struct


def encode(value: Any, kind: int = STRUCT) -> bytes:
    """A struct within it may be given as the bytes that it was encoded to."""
    if I16 <= kind <= I64:
        return _varint(value << 1 ^ value >> 63)
    if isinstance(value, bytes):
        return _varint(len(value)) + value if kind == BINARY else value
    if kind == LIST:
        item_kind, items = value
        head = bytes([min(len(items), 15) << 4 | item_kind]) + (_varint(len(items)) if len(items) >= 15 else b"")
        return head + b"".join(encode(item, item_kind) for item in items)
    parts, last = [], 0
    for field, (its_kind, item) in sorted(value.items()):
        is_near = field - last <= 15
        parts.append(bytes([(field - last) << 4 | its_kind]) if is_near else bytes([its_kind]) + encode(field, I16))
        parts.append(encode(item, its_kind))
        last = field
    return b"".join(parts) + b"\0"


def _varint(number: int) -> bytes:
    found = bytearray()
    while number > 127:
        found.append(number & 127 | 128)
        number >>= 7
    found.append(number)
    return bytes(found)

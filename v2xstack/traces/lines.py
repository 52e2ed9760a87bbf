"""A record as one line of JSON, and back. orjson is quick; the standard library takes what it cannot hold."""

import json
import math
from typing import Any

import orjson

from v2xstack.core.events import Record
from v2xstack.core.specs import plain

_OPTIONS = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_BEYOND_64_BITS = b"0" * 19
_MOST_DECIMAL_BITS = 14_000  # Python converts at most 4,300 digits


def to_line(record: Record) -> bytes:
    try:
        return orjson.dumps(record, default=plain, option=_OPTIONS)
    except orjson.JSONEncodeError:  # an integer beyond 64 bits, a lone surrogate, or a key that is not text
        text = json.dumps(_with_hex(plain(record)), separators=(",", ":"), ensure_ascii=False)
        return text.encode(errors="backslashreplace") + b"\n"


def from_line(line: str) -> Record | None:
    """None for a line that is no whole record."""
    try:
        record = _loaded(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) and isinstance(record.get("event"), str) else None


def _loaded(line: str) -> Any:
    raw = line.encode()
    # orjson would round a long integer to a float, and it refuses lone surrogates.
    if _BEYOND_64_BITS in raw.translate(_DIGITS_TO_ZERO) or "\\ud" in line:
        return json.loads(line, parse_float=_finite, parse_constant=_finite)
    return orjson.loads(raw)


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _with_hex(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_hex(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_hex(item) for item in value]
    return hex(value) if isinstance(value, int) and value.bit_length() > _MOST_DECIMAL_BITS else value

"""What the writer and the reader of a Parquet trace agree on."""

import importlib
from pathlib import Path
from typing import Any

from v2xstack.core.errors import V2xError

NOTE = (
    "v2xstack"  # the key of the file's metadata: the header, the end, each event's fields and the ids that are numbers
)
EXTRA = "extra"  # a JSON object of what the columns cannot hold. If it has `event`, it is the whole record.


def import_arrow(path: Path, module: str = "pyarrow") -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise V2xError(
            f'{path}: Parquet needs pyarrow, from the extra "data"; run pip install ".[data]" in the checkout'
        ) from None

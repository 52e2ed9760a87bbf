"""A trace in another type of file."""

import functools
import tempfile
from pathlib import Path

from v2xstack.core.errors import SettingError
from v2xstack.traces.recording import Recording
from v2xstack.traces.writer import check_replaceable, sink_for


def convert(trace: Recording, path: Path, force: bool) -> None:
    """`path` appears only once it is whole."""
    if path.exists() and path.samefile(trace.path):
        raise SettingError(f"{path} is the trace itself; give its copy another name")
    check_replaceable(path, force)
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
        draft = Path(folder, path.name)
        sink = sink_for(draft, trace.header, functools.cache(lambda: list({each["node"] for each in trace} - {None})))
        try:
            for record in trace:
                sink.write_one(record)
        finally:
            sink.close(trace.end)
        draft.replace(path)

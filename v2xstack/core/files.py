"""Reading text as people save it, and writing files that are whole or absent."""

import contextlib
import io
import json
import os
import re
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from v2xstack.core.code_pages import AsUtf8, NotTextError, stated_encoding
from v2xstack.core.errors import InputFileError, SettingError, warn
from v2xstack.core.formats import ANNEX_POINTER, HEAD_BYTES, binary_format, text_format
from v2xstack.core.terminal import printable
from v2xstack.core.unpacking import CutOffError, unpacked

PathLike = str | os.PathLike[str]
_PROGRESS_EVERY_S = 3


@contextlib.contextmanager
def open_text(
    path: PathLike, *, shows_progress: bool = False, notes: list[str] | None = None, names_formats: bool = False
) -> Iterator[io.TextIOWrapper]:
    """Stream a user's text file: plain, gzip, bzip2, xz or zip; Unicode or a legacy code page; any line ending.

    A failure to read or decode inside the block becomes an `InputFileError` that names the file, and its format
    if that is a well-known binary one. With `names_formats`, so does the block's own `InputFileError` on HTML,
    JSON, KML and the like. An assumed code page is added to `notes` when the block ends, or else warned of.
    With `shows_progress`, a read that takes seconds is reported on stderr.
    """
    with _content(path, shows_progress) as binary:
        head = binary.peek(HEAD_BYTES)[:HEAD_BYTES]
        if known := binary_format(head):
            raise InputFileError(f"{path}: this is {known}")
        stated, recoded = stated_encoding(head), AsUtf8(binary, os.fspath(path))
        encoding = stated or "utf-8-sig"
        try:
            with io.TextIOWrapper(binary if stated else io.BufferedReader(recoded, 1 << 16), encoding) as text:
                yield text
        except GeneratorExit:  # a reader that stops early has still used the text
            _report(path, recoded.code_page, notes)
            raise
        except UnicodeError as error:
            raise _undecodable(path, error, stated or recoded.code_page) from None
        except InputFileError:
            if names_formats and (known := text_format(head.decode(encoding, "ignore"))):
                raise InputFileError(f"{path}: this is {known}") from None
            raise
        _report(path, recoded.code_page, notes)


def read_text(path: PathLike, limit_characters: int) -> str:
    with open_text(path) as stream:
        text = stream.read(limit_characters + 1)
    if len(text) > limit_characters:
        raise InputFileError(f"{path}: longer than the limit of {limit_characters:,} characters")
    return text


@contextlib.contextmanager
def _content(path: PathLike, shows_progress: bool = False) -> Iterator[Any]:
    try:
        file = _Progress(path) if shows_progress else io.FileIO(path)
    except (OSError, ValueError) as error:
        if os.path.islink(path) and "annex/objects" in os.readlink(path):
            raise InputFileError(f"{path}: this is {ANNEX_POINTER}") from None
        raise InputFileError(f"{path}: {getattr(error, 'strerror', error)}") from None
    with io.BufferedReader(file, 1 << 16) as raw, unpacked(path, raw) as binary:
        yield binary


def _report(path: PathLike, code_page: str | None, notes: list[str] | None) -> None:
    if code_page:
        note = f"the text is not UTF-8, and is read as {code_page}; if names look wrong, save it as UTF-8"
        if notes is None:
            warn(f"{path}: {note}")
        elif note not in notes:
            notes.append(note)


def _undecodable(path: PathLike, error: UnicodeError, encoding: str | None) -> InputFileError:
    if isinstance(error, NotTextError):
        return InputFileError(f"{path}: binary data, not text")
    if getattr(error, "reason", "") in ("unexpected end of data", "truncated data", "incomplete multibyte sequence"):
        return CutOffError(f"{path}: cut off in the middle of a character")
    where = "" if encoding else _undecodable_line(path)
    return InputFileError(f"{path}{where}: not {encoding or 'UTF-8'} text throughout; save it as UTF-8")


def _undecodable_line(path: PathLike) -> str:
    """Text is decoded in blocks, so the line has to be looked for. A pipe cannot be read again."""
    if Path(path).is_file():
        with contextlib.suppress(InputFileError), _content(path) as binary:
            text, line = io.TextIOWrapper(binary, encoding="utf-8", errors="surrogateescape"), 1
            while block := text.read(1 << 16):
                if stray := re.search("[\udc80-\udcff]", block):
                    return f", line {line + block.count(chr(10), 0, stray.start())}"
                line += block.count("\n")
    return ""


class _Progress(io.FileIO):
    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        self._shown_s = time.monotonic()

    def readinto(self, buffer: Any) -> Any:
        if time.monotonic() - self._shown_s > _PROGRESS_EVERY_S:
            self._shown_s = time.monotonic()
            share = self.tell() / max(os.fstat(self.fileno()).st_size, 1)
            print(f"Reading {printable(self.name)}: {share:.0%}", file=sys.stderr)
        return super().readinto(buffer)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only once all of it is on the disk."""
    target = Path(path)
    make_folder(target.parent)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def is_occupied(path: PathLike) -> bool:
    """Whether putting a file in the place of `path` would lose something. A folder there is an error."""
    target = Path(path)
    if target.is_dir():
        raise SettingError(f"{path} is a folder, so no file can be written in its place")
    return target.is_symlink() or (target.exists() and (not target.is_file() or target.stat().st_size > 0))


def not_ours(*paths: PathLike) -> SettingError:
    """The refusal to replace files that are the user's."""
    return SettingError(
        f"not replaced, since v2xstack did not write {'it' if len(paths) == 1 else 'them'} as found: "
        f"{', '.join(map(str, paths))}; write somewhere else, or pass --force (force=True in Python)"
    )


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))


def cache_folder() -> Path:
    """For what can be made again."""
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(root, "v2xstack")


def make_folder(folder: PathLike) -> None:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except (FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise SettingError(f"cannot create the folder {folder}: {error.strerror}") from None


def write_json(path: PathLike, values: dict[str, Any]) -> None:
    write_text(path, json.dumps(values, allow_nan=False))


def read_json(path: PathLike, what: str, newest_format: int) -> dict[str, Any]:
    """One of our stored JSON files."""
    with open_text(path) as stream:
        try:
            values = json.load(stream)
        except json.JSONDecodeError as error:
            raise InputFileError(f"{path}, line {error.lineno}: not a whole {what}: {error.msg}") from None
        except RecursionError:
            raise InputFileError(f"{path}: not a v2xstack {what}") from None
    if not isinstance(values, dict) or "format_version" not in values:
        raise InputFileError(f"{path}: not a v2xstack {what}")
    check_format(path, what, values["format_version"], newest_format)
    return values


def check_format(path: PathLike, what: str, found: object, newest: int) -> None:
    """Refuse a stored file whose format version this release does not know."""
    if type(found) is not int or found < 1:
        raise InputFileError(f"{path}: format_version = {found!r} is no format version of a {what}")
    if found > newest:
        raise InputFileError(
            f"{path}: this {what} has format version {found}, and this v2xstack reads up to {newest}; upgrade v2xstack"
        )

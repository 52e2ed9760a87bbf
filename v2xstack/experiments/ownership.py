"""Replacing, in a sweep's folder, only the files that we wrote there."""

import base64
import contextlib
import os
import re
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from v2xstack.core.digests import bytes_digest, file_digest
from v2xstack.core.errors import InputFileError, SettingError
from v2xstack.core.files import PathLike, open_text, read_json, replacing, write_json

LEDGER = ".v2xstack-written.json"
_LEDGER_FORMAT = 1
_HEADS = {
    ".csv": rb"(rri,density_per_km|number,claim),[^\n]*,format_version[,\r\n]",
    ".json": rb'\{"format_version": 1, "tables": ',
    ".tex": rb"% v2xstack: ",
    ".html": rb'(?s)<!doctype html>\r?\n<html lang="en">.{0,200}<title>v2xstack: ',
}


class OwnFiles:
    """A ledger has the digest of each table, figure and page. Those from before the ledger are known by their form."""

    def __init__(self, folder: PathLike, force: bool = False) -> None:
        self.folder, self._force = Path(folder), force

    def check(self, names: Iterable[str]) -> None:
        """Refuse if one of these is there and is not as we wrote it."""
        for name in names:
            if (self.folder / name).is_dir():
                raise SettingError(f"{self.folder / name} is a folder, where a file is to be written; move it")
            if not self._force and os.path.lexists(self.folder / name) and not self._is_ours(name):
                raise not_ours(self.folder / name)

    def write(self, name: str, writer: Callable[[Path], object]) -> bytes:
        """Put in place what `writer` writes to the path that it is given, and return that."""
        self.check([name])
        with tempfile.TemporaryDirectory() as scratch:
            writer(draft := Path(scratch, Path(name).name))
            content = draft.read_bytes()
        # Both digests are entered first, so that the file is known wherever this is stopped.
        earlier = None if self._force and not self._is_ours(name) else file_digest(self.folder / name)
        files = self._ledger() | {name: [bytes_digest(content), *filter(None, [earlier])]}
        write_json(self.folder / LEDGER, {"format_version": _LEDGER_FORMAT, "files": files})
        with replacing(self.folder / name) as stream:
            stream.write(content)
        return content

    def remove(self, name: str) -> None:
        """A file that is not ours stays, unless forced."""
        if self._force or self._is_ours(name):
            (self.folder / name).unlink(missing_ok=True)

    def _ledger(self) -> dict[str, list[str]]:
        try:
            return dict(read_json(self.folder / LEDGER, "list of files", _LEDGER_FORMAT)["files"])
        except (InputFileError, KeyError, TypeError, ValueError):
            return {}

    def _is_ours(self, name: str) -> bool:
        path, ledger = self.folder / name, self._ledger()
        if path.is_symlink() or not path.is_file():
            return False
        return file_digest(path) in ledger[name] if name in ledger else self._has_our_form(path)

    def _has_our_form(self, path: Path) -> bool:
        content, page = path.read_bytes(), self.folder / "report.html"
        if path.suffix in _HEADS:
            return re.match(_HEADS[path.suffix], content) is not None
        if path.suffix == ".pdf":
            return b"Matplotlib" in content and b"/CreationDate" not in content
        if page.is_file() and self._has_our_form(page):
            return b'base64,%s"' % base64.b64encode(content) in page.read_bytes()
        return b"Matplotlib" in content and self._is_ours(f"figures/{path.stem}.pdf")


def is_trace(path: Path) -> bool:
    with contextlib.suppress(InputFileError), open_text(path, notes=[]) as stream:
        line = stream.readline(2**16)
        return line.startswith("{") and '"format_version"' in line
    return False


def not_ours(path: Path) -> SettingError:
    return SettingError(
        f"{path} would be replaced, but v2xstack did not write it, or it was edited since; "
        "move it, choose another folder, or pass --force (force=True in Python)"
    )

"""Tables on stdout and progress on stderr."""

import contextlib
import json
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from v2xstack.cli.streams import text_only, unfiltered
from v2xstack.core.progress import Progress
from v2xstack.core.terminal import printable, printable_message


def print_json(values: Any) -> None:
    print(json.dumps(values, allow_nan=False))


def print_lines(*lines: object) -> None:
    """Each stays one line, whatever it holds."""
    print(*map(printable, lines), sep="\n")


class WarningPrinter:
    """Prints each warning once, as one line."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def __call__(self, message: Warning | str, *_where: Any, **_more: Any) -> None:
        if str(message) not in self._seen:
            self._seen.add(str(message))
            print(f"warning: {printable_message(message)}", file=sys.stderr)

    def has_said(self, note: str) -> bool:
        """A note starts with its model's kind, where a warning names the file."""
        text = printable_message(note.partition(": ")[2])
        return any(f": {printable_message(seen)}".endswith(f": {text}") for seen in self._seen)


def print_notes(notes: Iterable[str]) -> None:
    """Those that were not printed as warnings."""
    printer = warnings.showwarning
    for note in notes:
        if not (isinstance(printer, WarningPrinter) and printer.has_said(note)):
            print(f"note: {printable(note)}", file=sys.stderr)


def print_plugin_traceback(error: BaseException) -> None:
    """From the first frame that is not the framework's, if there is one."""
    framework, frames = str(Path(__file__).parents[1]) + os.sep, error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(framework):
        frames = frames.tb_next
    if frames or isinstance(error, SyntaxError):
        sys.stderr.write(printable("".join(traceback.format_exception(type(error), error, frames)), keeping="\n\t"))


def number(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    """The first `text_columns` are left-aligned. No cell is read as markup or cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, column in enumerate(columns):
        table.add_column(Text(printable(column)), justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as captured:
        console.print(Text(printable(title), "bold"), table, sep="\n")
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), file=unfiltered(sys.stdout))


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, float], None]]:
    """Yields a function of (done, total). Off a terminal, the bar becomes a line every ten seconds."""
    if not sys.stderr.isatty():
        yield Progress(label, every_s=10, is_brief=True)
        return
    from rich import progress
    from rich.console import Console

    # The bar takes over stderr and would read escapes in what is printed there, so that is filtered anew.
    console = Console(file=unfiltered(sys.stderr))
    columns = (progress.TextColumn(label), progress.BarColumn(), progress.TaskProgressColumn(), "{task.description}")
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar, text_only():
        yield _Bar(label, bar)


class _Bar(Progress):
    def __init__(self, label: str, bar: Any) -> None:
        super().__init__(label, every_s=0.1)
        self._bar, self._task = bar, bar.add_task("", total=None)

    def show(self, done: float, total: float, left: str) -> None:
        self._bar.update(self._task, completed=done, total=total, description=left)

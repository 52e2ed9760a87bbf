"""Tables as people save them: any common delimiter, decimal commas, titles, blank rows and loose headers."""

import csv
import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TextIO

from v2xstack import InputFileError, V2xWarning

MAX_LINE_CHARACTERS = 100_000
_MAX_BLANK_LINES = 1_000_000
_HEAD_LINES = 200
_DELIMITERS = (";", "\t", ",", "|", " ")
_SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|NV)")
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,:]*([eE][-+]?\d+)?([-+][\d.]+[ij])?")


def column_key(name: str) -> str:
    """A header cell without its case, spacing and brackets: "Time [ms]" and "timeMs" are both time_ms."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)", " ", name).replace("%", " percent").replace("°", " deg")
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


def bounded_lines(path: str, stream: TextIO) -> Iterator[str]:
    """A file's lines. One that never ends, or endless blank ones, are refused before they cost much."""
    blank = 0
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARACTERS), ""), start=1):
        blank = blank + 1 if line.isspace() else 0
        if len(line) == MAX_LINE_CHARACTERS or blank > _MAX_BLANK_LINES:
            limits = f"{MAX_LINE_CHARACTERS:,} characters in a line, or {_MAX_BLANK_LINES:,} blank lines"
            raise InputFileError(f"{path}, line {number}: past the limit of {limits}")
        if "\0" in line:
            raise InputFileError(f"{path}, line {number}: binary data, not text")
        yield line


class Table:
    """A streamed table. `header` is None where the rows of numbers start without one."""

    def __init__(self, path: str, stream: TextIO, is_header: Callable[[list[str]], bool]) -> None:
        self.path, self.line = path, 0
        lines = bounded_lines(path, stream)
        head = list(itertools.islice(lines, _HEAD_LINES))
        self._skipped, self._delimiter, self.header = self._find_start(head, is_header)
        self.line = self._skipped or 1
        self.keys = [column_key(name) for name in self.header or ()]
        self._lines = itertools.chain(head[self._skipped :], lines)
        self.width = len(_trimmed(self.header or _split(head[self._skipped], self._delimiter)))
        self._decimal_mark: str | None = None
        self._has_warned = False

    def error(self, problem: str) -> InputFileError:
        return InputFileError(f"{self.path}, line {self.line}: {problem}")

    def column(self, keys: Iterable[str]) -> int | None:
        """The first of these that the header has."""
        for key in keys:
            if self.keys.count(key) > 1:
                raise self.error(f"two columns are named {key}")
            if key in self.keys:
                return self.keys.index(key)
        return None

    def rows(self) -> Iterator[list[str]]:
        """Each row's trimmed cells: at least `width` of them."""
        lines = (line.strip(" \n") for line in self._lines)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        self.line = self._skipped
        try:
            for raw in reader:
                self.line, cells = self.line + 1, [cell.strip() for cell in raw]
                if self.line != self._skipped + reader.line_num:
                    raise self.error("a quote is not closed on its line")
                if not any(cells) or cells == self.header or (cells[0][:1] == "#" and self._is_comment(cells)):
                    continue
                if len(cells) < self.width or any(cells[self.width :]):
                    raise self.error(f"{len(cells)} cell(s) where {self.width} are expected; is the file cut off?")
                yield cells
        except csv.Error as error:
            self.line += 1
            raise self.error(f"a quote is out of place or not closed ({error})") from None

    def _is_comment(self, cells: list[str]) -> bool:
        """Whether a line that starts with # is left out. One that could be a row is not left out silently."""
        if _SPREADSHEET_ERROR.fullmatch(cells[0]):
            raise self.error(f"{cells[0]} is a spreadsheet's error, not a value")
        if (
            not self._has_warned
            and len(_trimmed(cells)) <= self.width <= len(cells)
            and any(map(_NUMBER.fullmatch, cells[1:]))
        ):
            self._has_warned = True
            problem = "this looks like a row, but every line that starts with # is left out as a comment"
            warnings.warn(str(self.error(problem)), V2xWarning, stacklevel=2)
        return True

    def number(self, text: str, column: int) -> float:
        """A finite number. A file may use a decimal comma or a point, but not both."""
        mark = "," if "," in text else "." if "." in text else None
        self._decimal_mark = self._decimal_mark or mark
        if mark and mark != self._decimal_mark:
            raise self.error(f"{text!r}: the file has both decimal points and commas; remove thousands separators")
        if mark == "," and self._delimiter == "," and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
            raise self.error(f"{text!r} may have a decimal comma or a thousands separator; use a decimal point")
        value = finite(text.replace(",", ".") if mark == "," else text)
        if value is None:
            name = self.header[column] if self.header else f"column {column + 1}"
            raise self.error(f"{name} is {text!r}, which is not a finite number")
        return value

    def _find_start(self, head: list[str], is_header: Callable[[list[str]], bool]) -> tuple[int, str, list[str] | None]:
        """The number of lines before the first row, the delimiter, and the header."""
        above: tuple[int, str] | None = None
        for index, line in enumerate(head):
            splits = [(delimiter, _split(line, delimiter)) for delimiter in _DELIMITERS]
            splits = [(delimiter, cells) for delimiter, cells in splits if len(_trimmed(cells)) > 1]
            for delimiter, cells in splits:
                # Words of a title or a comment are no header, unless the next row has as many cells.
                following = next((row for row in head[index + 1 :] if row.strip(" \n;,\t")), line)
                fits = delimiter != " " or len(_split(following, " ")) == len(cells)
                if fits and is_header([column_key(cell) for cell in cells]):
                    return index + 1, delimiter, cells
            for delimiter, cells in splits:
                if 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(_trimmed(cells)):
                    names = _split(above[1], delimiter) if above else []
                    if above and len(_trimmed(names)) >= len(_trimmed(cells)):
                        return above[0] + 1, delimiter, names
                    return index, delimiter, None
            above = (index, line) if line.strip(" \n;,\t") else above
        problem = "has no header or row of numbers near its start" if above else "is empty"
        raise InputFileError(f"{self.path}: the file {problem}")


def finite(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return finite(text.replace("\u2212", "-")) if "\u2212" in text else None
    return value if math.isfinite(value) and "_" not in text else None


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]

"""What a `progress` argument may be: a function; True for lines on stderr, or one bar in a notebook; or nothing."""

import collections
import contextlib
import contextvars
import html
import math
import sys
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from v2xstack.core.compile_time import working_s
from v2xstack.core.errors import SettingError

_PACE_OVER_S = 10.0
_LEAST_PACE_S = 1.0
_UNASKED_AFTER_S = 2.0
_is_inner = contextvars.ContextVar("is_inner", default=False)


def progress_function(progress: object, label: str, total: float = 0) -> Callable[..., object] | None:
    """The function to call with (done) or (done, total); None if nobody listens.

    A notebook shows work that takes long even if `progress` is None, and removes the bar afterwards.
    """
    if callable(progress):
        return progress
    if not (progress is None or isinstance(progress, bool)):
        raise SettingError(f"progress = {progress!r}: must be True, False or a function")
    if progress is not False and _in_notebook() and not _is_inner.get():
        return _NotebookBar(label, total, is_asked=bool(progress))
    return Progress(label, total) if progress and not _is_inner.get() else None


@contextlib.contextmanager
def as_inner_work() -> Iterator[None]:
    """What runs in this block is a step of something that shows its own progress."""
    token = _is_inner.set(True)
    try:
        yield
    finally:
        _is_inner.reset(token)


class Progress:
    """A line on stderr, at most `every_s`. Work whose steps differ in cost sets its own `left_s`."""

    def __init__(self, label: str, total: float = 0, *, every_s: float = 2.0, is_brief: bool = False) -> None:
        """`is_brief` leaves out the first line and the last, so that short work prints nothing."""
        self.label, self._total, self._every_s, self._is_brief = label, total, every_s, is_brief
        self._due_s = time.monotonic() + every_s * is_brief
        self._pace = _Pace()
        self.left_s: Callable[[], float | None] = self._pace.left_s

    def __call__(self, done: float, total: float | None = None) -> None:
        total = self._total if total is None else total
        self._pace.add(done, total)
        if time.monotonic() >= self._due_s or (done >= total and not self._is_brief):
            self._due_s = time.monotonic() + self._every_s
            left_s = self.left_s() if done < total else None
            self.show(done, total, "" if left_s is None else f"about {_in_words(left_s)} left")

    def show(self, done: float, total: float, left: str) -> None:
        print(self.text(done, total, left), file=sys.stderr)

    def text(self, done: float, total: float, left: str) -> str:
        return f"{self.label}: {done:g} of {total:g}{', ' * bool(left)}{left}"


class _Pace:
    """Of the last few seconds. The first step is left out, since it holds the set-up."""

    def __init__(self) -> None:
        self._steps: collections.deque[tuple[float, float]] = collections.deque()  # the time, and what is left

    def add(self, done: float, total: float) -> None:
        if done > 0:
            self._steps.append((working_s(), total - done))
        while len(self._steps) > 2 and self._steps[-1][0] - self._steps[1][0] >= _PACE_OVER_S:
            self._steps.popleft()

    def left_s(self) -> float | None:
        if not self._steps:
            return None
        (then_s, left_then), (now_s, left) = self._steps[0], self._steps[-1]
        is_known = now_s - then_s >= _LEAST_PACE_S and left_then > left
        return left * (now_s - then_s) / (left_then - left) if is_known else None


class _NotebookBar(Progress):
    """One output, which is replaced as the work goes on."""

    def __init__(self, label: str, total: float, *, is_asked: bool) -> None:
        super().__init__(label, total, every_s=0.25, is_brief=not is_asked)
        self._due_s += 0 if is_asked else _UNASKED_AFTER_S
        self._output: Any = None

    def show(self, done: float, total: float, left: str) -> None:
        text = self.text(done, total, left)
        bar = f'<progress value="{done / total if total else 1:.4f}"></progress> {html.escape(text)}'
        content = {"text/plain": text, "text/html": bar}
        if self._output:
            self._output.update(content, raw=True)
            return
        self._output = sys.modules["IPython.display"].display(content, raw=True, display_id=True)
        if self._is_brief:  # the work drops its bar however it ends
            weakref.finalize(self, self._output.update, {"text/plain": "", "text/html": ""}, raw=True).atexit = False


def _in_notebook() -> bool:
    return "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _in_words(seconds: float) -> str:
    if seconds < 120:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"

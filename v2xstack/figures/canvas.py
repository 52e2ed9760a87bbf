"""Figures of a paper's width, which show themselves in a notebook and save as PNG, PDF or SVG."""

import io
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from v2xstack.core.errors import SettingError
from v2xstack.core.files import PathLike, replacing
from v2xstack.figures.seal import BLANK_SEAL, check_replaceable, sealed

# One column and two, in IEEE's journals.
COLUMN_IN = 3.5
PAGE_IN = 7.16
TYPE_PT = 8
_LEAST_PANEL_IN = 2.2
_FILE_DPI = 200
_SCREEN_DPI = 140
# Publishers refuse matplotlib's default Type 3 fonts. The salt makes an SVG's ids repeatable.
_FILE_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "v2xstack"}
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": BLANK_SEAL},
    "pdf": {"Creator": BLANK_SEAL, "CreationDate": None},
    "svg": {"Creator": BLANK_SEAL, "Date": None},
}


class PaperFigure(Figure):
    """Needs no pyplot, and so is freed like any other object."""

    _was_shown = False

    def savefig(self, *args: Any, **options: Any) -> None:
        with matplotlib.rc_context(_FILE_SETTINGS):
            super().savefig(*args, **options)

    def show_after_cell(self) -> None:
        """In a notebook, appear when the running cell ends, unless the cell has displayed this figure by then."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None

        def show() -> None:
            events.unregister("post_execute", show)
            if not self._was_shown:
                self._ipython_display_()

        if shell is not None and hasattr(shell, "kernel"):
            events = shell.events
            events.register("post_execute", show)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=2 * _SCREEN_DPI)
        return content.getvalue(), {"width": round(self.get_figwidth() * _SCREEN_DPI)}

    def _ipython_display_(self) -> None:
        """Takes precedence over the formatter that pyplot registers, which would not tell us of the display."""
        from IPython import display

        self._was_shown = True
        png, size = self._repr_png_()
        display.display(display.Image(png, width=size["width"]))


def grid_of(
    count: int,
    *,
    share_y: bool = True,
    ax: Axes | Sequence[Axes] | None = None,
    width_in: float | None = None,
    panel_height_in: float | None = None,
) -> tuple[Figure, list[Axes]]:
    """Panels to draw in: those given as `ax`, or new ones. One panel is a column wide, and several a page."""
    if ax is not None:
        return _given(count, ax, width_in)
    if width_in is None:
        width_in = COLUMN_IN if count == 1 else PAGE_IN
    if not (isinstance(width_in, int | float) and 1.5 <= width_in <= 50):
        raise SettingError(f"width_in = {width_in!r}: must be from 1.5 to 50 inches")
    columns = max(1, min(count, 2 if count == 4 else 3, int(width_in / _LEAST_PANEL_IN)))
    rows = math.ceil(count / columns)
    height_in = rows * (panel_height_in or 0.5 * width_in / columns + 0.7)
    figure = PaperFigure(figsize=(width_in, height_in), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharey=share_y).flat)
    for spare in axes[count:]:
        spare.remove()
    for each in axes[:count]:
        tidy(each)
        each.tick_params(which="both", labelsize=TYPE_PT)
        for axis in (each.xaxis, each.yaxis):
            axis.label.set_fontsize(TYPE_PT)
            axis.get_offset_text().set_fontsize(TYPE_PT)
    return figure, axes[:count]


def tidy(axes: Axes) -> None:
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def present(figure: Figure, path: PathLike | None, *, force: bool = False, ax: Any = None) -> Any:
    """The end of every public `plot`: save, show in a notebook, and return the figure, or `ax` if that was given.

    pyplot shows the figure of a given `ax` itself, and a notebook would show a returned figure a second time.
    """
    check_replaceable(path, force)
    save(figure, path)
    if ax is None and isinstance(figure, PaperFigure):
        figure.show_after_cell()
    return figure if ax is None else ax


def format_of(path: PathLike) -> str:
    if (kind := Path(path).suffix.lstrip(".").lower()) not in _METADATA:
        raise SettingError(f"{path}: a figure's name must end in .png, .pdf or .svg")
    return kind


def save(figure: Figure, path: PathLike | None) -> Figure:
    """Write the figure if there is a path, and return it."""
    if path is None:
        return figure
    kind = format_of(path)
    content = io.BytesIO()
    with matplotlib.rc_context(_FILE_SETTINGS):
        figure.savefig(content, format=kind, dpi=_FILE_DPI, metadata=dict(_METADATA[kind]))
    with replacing(path) as stream:
        stream.write(sealed(content.getvalue()))
    return figure


def given_axes(ax: Any) -> list[Axes]:
    given = list(ax.flat if hasattr(ax, "flat") else ax if isinstance(ax, list | tuple) else [ax])
    if not all(isinstance(each, Axes) for each in given):
        raise SettingError(f"ax = {ax!r}: must be a matplotlib Axes, or a list of them")
    return given


def _given(count: int, ax: Any, width_in: float | None) -> tuple[Figure, list[Axes]]:
    given = given_axes(ax)
    if len(given) != count:
        raise SettingError(f"this figure has {count} panel{'s' * (count > 1)}, and ax has {len(given)}")
    if width_in is not None:
        raise SettingError("width_in cannot be given with ax, whose figure has its own size")
    return given[0].figure.figure, given

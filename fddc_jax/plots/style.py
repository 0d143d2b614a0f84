"""What the pictures share. Nothing here changes pyplot, the backend or rcParams."""

import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any, TypedDict

from matplotlib import colormaps, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation
from matplotlib.typing import ColorType

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLUE, RED = COLOURS[:2]
GREY = "#a8a8a8"
WIDTH = 7.2  # inches: the text width of a two-column journal
SMALL = 8
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


PLAIN: _TextOptions = {"parse_math": False, "usetex": False}  # for text that a user typed


class LineStyle(TypedDict, total=False):
    """Keywords of a Matplotlib line."""

    color: ColorType
    ls: str
    lw: float
    marker: str
    ms: float
    mfc: ColorType
    mec: ColorType
    mew: float
    gid: str


class NotebookFigure(Figure):
    """Jupyter shows a plain Figure only once pyplot has chosen a backend."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


class _Powers(LogFormatterSciNotation):
    """The usual labels as plain text. Typesetting them takes longer than drawing the curves."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = super().__call__(x, pos)
        power = re.fullmatch(r"\$\\mathdefault\{10\^\{(-?\d+)\}\}\$", text)
        return f"10{power[1].translate(_RAISED)}" if power else text


def new_figure(height: float, title: str = "", width: float = WIDTH) -> Figure:
    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(title, int(12 * width)), fontsize=10, **PLAIN)
    return figure


def label(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, fontsize=9, **PLAIN)
    axes.set_ylabel(y, fontsize=9, **PLAIN)
    fonts = [*rcParams["font.family"], "DejaVu Sans"]  # which has the raised digits
    axes.tick_params(which="both", labelsize=SMALL, labelfontfamily=fonts)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            axis.set_major_formatter(_Powers())


def legend(owner: Axes | Figure, entries: Sequence[tuple[Artist, str]], **options: Any) -> None:
    """The words go in afterwards, since matplotlib drops a label that starts with "_"."""
    handles = [handle for handle, _ in entries]
    box = owner.legend(handles, ["-"] * len(handles), fontsize=SMALL, frameon=False, **options)
    for text, (_, words) in zip(box.get_texts(), entries, strict=True):
        text.set(text=words, **PLAIN)


def note(axes: Axes, words: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", fontsize=9, **PLAIN)


def short(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:15]}…{name[-8:]}"


def palette(count: int) -> list[ColorType]:
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return [colormaps["viridis"](0.9 * index / (count - 1)) for index in range(count)]


def satellite_legend(figure: Figure, entries: Sequence[tuple[Artist, str]], total: int) -> None:
    """Of many satellites, name a few along the colour scale."""
    stride = -(-len(entries) // len(COLOURS))
    title = f"{total} satellites, coloured in order" if stride > 1 else None
    shown = entries[::stride]
    longest = max(len(words) for _, words in shown)
    columns = 7 if longest < 8 else 4 if longest < 22 else 2
    legend(
        figure, shown, loc="outside lower center", ncols=columns, title=title, title_fontsize=SMALL
    )

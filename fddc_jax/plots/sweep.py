"""A sweep's figures against the key that was varied, with a line for each value of a second."""

import contextlib
import datetime
import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from fddc_jax.epochs import calendar_date, parse_epoch
from fddc_jax.errors import InputError
from fddc_jax.io.sweep_table import Row
from fddc_jax.io.sweep_values import Axis, is_epoch
from fddc_jax.plots import style

_LEGEND_ENTRIES = 8


def draw_sweep(rows: Sequence[Row], axes: Sequence[Axis], names: Sequence[str]) -> Figure:
    """A panel for each named column. `rows` are all the sweep's, in its order."""
    across, lines = axes[0], axes[1].values if len(axes) > 1 else ("",)
    failed = sum(row["status"] != "converged" for row in rows)
    title = f"{failed} of {len(rows)} points NOT CONVERGED (crosses)" if failed else ""
    columns = min(2, len(names))
    depth = math.ceil(len(names) / columns)
    figure = style.new_figure(0.8 + 2.2 * depth, title)
    colours, places = style.palette(len(lines)), _places(across)
    for number, name in enumerate(names, 1):
        panel = figure.add_subplot(depth, columns, number)
        for line, colour in enumerate(colours):
            _draw_line(panel, places, rows[line :: len(lines)], name, colour, 0.04 * (line % 8 + 1))
        if places.dtype.kind == "M":
            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
        panel.grid(linewidth=0.3)
        style.label(
            panel, across.heading, textwrap.fill(name.replace(".", ": ").replace("_", " "), 28)
        )
    if len(axes) > 1:
        marks = (Line2D([], [], color=colour, marker="o", ms=3) for colour in colours)
        entries = list(zip(marks, map(str, lines), strict=True))
        shown = entries[:: math.ceil(len(entries) / _LEGEND_ENTRIES)]
        where = {"loc": "outside lower center", "ncols": 4, "title_fontsize": style.SMALL}
        style.legend(figure, shown, title=axes[1].key, **where)
    return figure


def _draw_line(
    panel: Axes, places: np.ndarray, rows: Sequence[Row], name: str, colour: ColorType, floor: float
) -> None:
    """Crosses stand `floor` of the way up the panel."""
    good = np.array([row["status"] == "converged" for row in rows])
    values = np.where(good, [float(row.get(name, math.nan)) for row in rows], np.nan)
    order = np.arange(len(places)) if places.dtype.kind == "U" else np.argsort(places)
    panel.plot(places[order], values[order], color=colour, marker="o", ms=3, lw=1)
    beneath = panel.get_xaxis_transform()
    panel.plot(places[~good], [floor] * sum(~good), "x", color=colour, transform=beneath)


def _places(axis: Axis) -> np.ndarray:
    """Dates, numbers, or else words."""
    with contextlib.suppress(InputError):
        if is_epoch(axis.key):
            dates = (calendar_date(parse_epoch(value), digits=0) for value in axis.values)
            return np.array(list(map(datetime.datetime.fromisoformat, dates)), "datetime64[s]")
    cells = [axis.cell(index) for index in range(len(axis.values))]
    is_numeric = not any(isinstance(cell, str | bool) for cell in cells)
    return np.array(cells if is_numeric else [str(cell).replace("$", r"\$") for cell in cells])

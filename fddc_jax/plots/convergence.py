"""How the residual, and the gaps between segments, fell from one iteration to the next."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fddc_jax.plots import style
from fddc_jax.plots.subjects import Craft, Source, as_crafts

_QUANTITIES = ("relative residual (nondimensional)", "largest gap (nondimensional)")


def plot_convergence(source: Source) -> Figure:
    """Draw the residual and the largest gap at each iteration. A failure is dashed.

    Args:
        source: A `Solution`, a `Result` or a dict of results by name.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: If the source is traced, or is none of those.
    """
    return draw_convergence(as_crafts(source))


def draw_convergence(crafts: list[Craft]) -> Figure:
    panels = 2 if any(len(craft.points.times) > 1 for craft in crafts) else 1
    width = style.WIDTH if panels > 1 or len(crafts) > 1 else 4.8
    figure = style.new_figure(3.2 if len(crafts) == 1 else 3.8, headline(crafts), width)
    looks: list[style.LineStyle] = [
        {"color": colour, "ls": "-" if craft.status == "converged" else "--", "lw": 1}
        for craft, colour in zip(crafts, style.palette(len(crafts)), strict=True)
    ]
    for column, axes in enumerate(figure.subplots(1, panels, squeeze=False)[0]):
        _draw_histories(axes, [craft.history[:, column] for craft in crafts], looks)
        style.label(axes, "iteration", _QUANTITIES[column])
    if len(crafts) > 1:
        lines = (Line2D([], [], **look) for look in looks)
        entries = [(line, craft.caption) for line, craft in zip(lines, crafts, strict=True)]
        style.satellite_legend(figure, entries, len(crafts))
    return figure


def headline(crafts: list[Craft]) -> str:
    if len(crafts) == 1:
        return crafts[0].caption
    failed = sum(craft.status != "converged" for craft in crafts)
    return f"{failed} of {len(crafts)} satellites NOT CONVERGED" if failed else ""


def _draw_histories(axes: Axes, histories: list[np.ndarray], looks: list[style.LineStyle]) -> None:
    drawable = [np.where(np.isfinite(row) & (row > 0), row, np.nan) for row in histories]
    if any(np.isfinite(row).any() for row in drawable):
        for row, look in zip(drawable, looks, strict=True):
            axes.plot(row, marker="o", ms=2.5, **look)
        axes.set_yscale("log")
        axes.grid(linewidth=0.3)
    else:
        exact = any((row == 0).any() for row in histories)
        style.note(axes, "Zero throughout." if exact else "Nothing was measured.")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

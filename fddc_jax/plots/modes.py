"""An orbit's spectrum, with its lines labelled and its small modes seen close up."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fddc_jax import rules
from fddc_jax.errors import InputError
from fddc_jax.lines.report import SMALL_KINDS, FreeMode, Line, ModeReport, SatelliteModes
from fddc_jax.plots import style

_COLOURS = {
    "free": style.RED,
    "combination": style.COLOURS[2],
    "forced": style.BLUE,
    None: "#555555",
}
_MARKERS = {"free": "o", "combination": "s", "forced": "^", None: "x"}
_KEY = {
    "free": "free mode",
    "combination": "follows its modes",
    "forced": "forced",
    None: "no label",
}
_CLOSE_UP = 7  # bins each side
_DEPTH = 1e-4  # of the whole spectrum's panel
_LABEL_WIDTH = 0.02  # of a panel: the room that an upright label needs
_MOST_LABELS = 14


def plot_modes(report: ModeReport, *, satellite: str | None = None) -> Figure:
    """Draw what `find_modes` found: a row for each signal that holds a free mode.

    Args:
        report: From `find_modes`.
        satellite: The name of the one to draw. The default is the first.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: If `report` is something else, or has no such satellite.
    """
    if not isinstance(report, ModeReport):
        raise InputError("plot_modes takes what fddc.find_modes returned.")
    by_name = {one.name: one for one in report.satellites}
    if satellite is not None and satellite not in by_name:
        raise InputError(
            f"There is no satellite {satellite!r}. {rules.suggest(str(satellite), by_name)}"
        )
    found = report.satellites[0] if satellite is None else by_name[satellite]
    signals = sorted({mode.signal for mode in found.free})
    figure = style.new_figure(0.7 + 2.9 * len(signals), style.short(found.name), width=9.0)
    for signal, row in zip(
        signals, figure.subfigures(len(signals), squeeze=False)[:, 0], strict=True
    ):
        small = [m for m in found.free if m.signal == signal and m.kind in SMALL_KINDS]
        whole, *close = row.subplots(
            1, 1 + len(small), squeeze=False, width_ratios=[2] + [1] * len(small)
        )[0]
        _draw_whole(whole, found, signal, report.bin_width)
        for axes, mode in zip(close, small, strict=True):
            _draw_close_up(axes, found, mode, report.bin_width)
    key = [(Line2D([], [], **_look(role)), words) for role, words in _KEY.items()]
    key.append((Line2D([], [], color=style.GREY), "windowed spectrum"))
    style.legend(figure, key, loc="outside lower center", ncols=len(key))
    return figure


def _draw_whole(axes: Axes, found: SatelliteModes, signal: str, bin_width: float) -> None:
    heights = found.spectra[rules.SIGNALS.index(signal)]
    lines = [line for line in found.lines if line.signal == signal]
    top = max(heights.max(), 1e-9 * found.spectra.max())
    last = min(
        1.3 * max([bin_width * 30] + [line.frequency for line in lines]), heights.size * bin_width
    )
    first = min([last / 30] + [line.frequency / 1.5 for line in lines])
    axes.set(xscale="log", xlim=(first, last), yscale="log", ylim=(_DEPTH * top, 200 * top))
    _draw(axes, np.arange(1, heights.size) * bin_width, heights[1:], lines, found)
    style.label(axes, "frequency (rad per unit time)", f"amplitude of {signal} (nondimensional)")
    if heights.max() < _DEPTH * top:
        style.note(axes, f"{signal} is constant.")


def _draw_close_up(axes: Axes, found: SatelliteModes, mode: FreeMode, bin_width: float) -> None:
    heights = found.spectra[rules.SIGNALS.index(mode.signal)]
    low, high = (max(mode.frequency + side * _CLOSE_UP * bin_width, 0) for side in (-1, 1))
    bins = np.arange(int(low / bin_width), min(int(high / bin_width) + 2, heights.size))
    lines = [one for one in found.lines if one.signal == mode.signal and low < one.frequency < high]
    top = max(heights[bins].max(), 1e-9 * found.spectra.max(), *(line.amplitude for line in lines))
    axes.set(xlim=(low, high), ylim=(0, 2.6 * top))
    axes.ticklabel_format(axis="y", scilimits=(0, 0))
    axes.yaxis.get_offset_text().set_fontsize(style.SMALL)
    axes.locator_params(axis="x", nbins=4)
    _draw(axes, bins * bin_width, heights[bins], lines, found)
    axes.vlines(
        [line.frequency for line in lines],
        0,
        [line.amplitude for line in lines],
        [_COLOURS[line.role] for line in lines],
        linewidth=1,
    )
    style.label(axes, f"frequency, about {style.short(mode.name)}", "")


def _draw(
    axes: Axes,
    frequencies: np.ndarray,
    heights: np.ndarray,
    lines: Sequence[Line],
    found: SatelliteModes,
) -> None:
    """The modes are labelled first, and then the largest lines for which there is room."""
    axes.plot(frequencies, heights, color=style.GREY, linewidth=0.7, zorder=1, gid="spectrum")
    floor = axes.get_ylim()[0]
    taken: list[float] = []
    to_panel = axes.transScale + axes.transLimits
    room = _LABEL_WIDTH * (1 if axes.get_xscale() == "log" else 2)
    modes = {(mode.signal, mode.name) for mode in found.free}
    for line in sorted(
        lines, key=lambda one: ((one.signal, one.label) not in modes, -one.amplitude)
    ):
        place = line.frequency, max(line.amplitude, floor)
        axes.plot(*place, **_look(line.role), clip_on=False, zorder=3 + (line.role == "free"))
        across = to_panel.transform(place)[0]
        if (
            line.multiples
            and len(taken) < _MOST_LABELS
            and all(abs(across - t) > room for t in taken)
        ):
            taken.append(across)
            text = axes.annotate(
                line.label, place, (0, 5), textcoords="offset points", **style.PLAIN
            )
            text.set(
                rotation=90, ha="center", fontsize=7, color=_COLOURS[line.role], in_layout=False
            )


def _look(role: str | None) -> dict:
    size = 5 if role == "free" else 2.5
    return {"color": _COLOURS[role], "marker": _MARKERS[role], "markersize": size, "linestyle": ""}

"""The orbit in the rotating frame, with the secondary to scale and the stroboscopic points."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from fddc_jax import rules
from fddc_jax.checks import is_traced
from fddc_jax.correction.reflight import sketch
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.plots import style
from fddc_jax.plots.flights import about_moon, moon_radius
from fddc_jax.plots.subjects import Craft, Drawing, Source, as_scene
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.strobe import StroboscopicMap
from fddc_jax.propagation.trajectory import Trajectory

_ARCS = 96  # revolutions drawn; more would only fill the picture with ink
_ARC_POINTS = 384
_MOST_DOTS = 4096
_LONGEST_TURN = 3.4  # that of the orbits about the libration points, which have no ellipse
_SMALL_BODY_KM = 500.0  # in radius: its orbits are drawn in km
_NOWHERE = np.zeros((0, 3))
_BURN: style.LineStyle = {"marker": "^", "ls": "", "ms": 4, "mfc": "gold", "mec": "k", "mew": 0.5}


class _Curves(NamedTuple):
    """Moon-centred positions, with NaN where the pen lifts."""

    line: np.ndarray
    line_label: str
    dots: np.ndarray
    dots_label: str
    burns: np.ndarray = _NOWHERE
    burns_label: str = ""


def plot_orbit(
    source: Source | Trajectory,
    *,
    model: Model | None = None,
    sampling: Sampling | None = None,
    satellite: str | None = None,
    strobe: str | Trajectory | None = None,
) -> Figure:
    """Draw an orbit in the rotating frame, with its stroboscopic points and its manoeuvres.

    Args:
        source: A `Solution`, a `Trajectory`, a `Result` or a dict of results.
        model: The model of a `Result`.
        sampling: Its sampling.
        satellite: The name of the one to draw. The default is the first.
        strobe: The name of the mode whose period spaces the points; the default is the fastest.
            Beside a trajectory, it is a map from `stroboscopic_map`.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: If the source is traced, or has no such satellite or mode.
    """
    if isinstance(source, Trajectory):
        return _draw(source.model, _sampled_curves(source, strobe), "")
    scene = as_scene(source, model, sampling)
    return draw_orbit(scene, scene.craft(satellite), strobe)


def draw_orbit(scene: Drawing, craft: Craft, strobe: str | Trajectory | None = None) -> Figure:
    return _draw(scene.model, _flown_curves(scene, craft, strobe), craft.caption)


def _sampled_curves(trajectory: Trajectory, strobe: str | Trajectory | None) -> _Curves:
    if not isinstance(strobe, Trajectory | None):
        raise InputError("A trajectory has no named modes. As strobe, give a stroboscopic_map.")
    if is_traced(trajectory, strobe) or trajectory.states.ndim != 2:
        raise InputError("Give one trajectory, outside jit, vmap and grad.")

    def positions(flight: Trajectory, most: int) -> np.ndarray:
        states, times = np.asarray(flight.states)[:most], np.asarray(flight.times)[:most]
        return about_moon(flight.model, states, times)[:, :3]

    line, most = _NOWHERE, _ARCS * _ARC_POINTS // 4
    if isinstance(trajectory, StroboscopicMap):
        strobe = trajectory
    else:
        line = positions(trajectory, most)
    dots = _NOWHERE if strobe is None else positions(strobe, 4 * _MOST_DOTS)
    return _Curves(line, _share(most / len(trajectory.times)), dots, "stroboscopic points")


def _flown_curves(scene: Drawing, craft: Craft, strobe: str | Trajectory | None) -> _Curves:
    model, span = scene.model_of(craft.name), scene.sampling.span
    name, returns = _returns(craft, strobe, span)
    flight = sketch(model, craft.points, scene.sampling)
    arcs = _arcs(model, flight.states[0], span)
    burn_times = [burn.time for burn in craft.manoeuvres]
    times = np.concatenate([arcs.ravel(), returns, burn_times])
    states = np.pad(flight.positions(times), ((0, 0), (0, 3)))  # turning a position needs no speed
    positions = about_moon(model, states, times, "inertial")[:, :3]
    inside = np.linalg.norm(positions, axis=1) < moon_radius(model)
    if inside.any() and len(craft.points.times) == 1:
        positions[times > times[inside].min()] = np.nan
    line = positions[: arcs.size].reshape(*arcs.shape, 3)
    line = np.pad(line, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 3)
    share = _share(np.ptp(arcs, axis=1).sum() / span)
    dots, burns = np.split(positions[arcs.size :], [len(returns)])
    total = 1000 * model.constants.speed_km_s * sum(burn.size for burn in craft.manoeuvres)
    label = f"{len(burns)} manoeuvre{'s' * (len(burns) > 1)}, {total:.3g} m/s"
    return _Curves(line, share, dots, f"once per period of {style.short(name)}", burns, label)


def _share(fraction: float) -> str:
    return "trajectory" if fraction > 0.995 else f"trajectory ({100 * fraction:.2g}% of the span)"


def _returns(craft: Craft, name: str | Trajectory | None, span: float) -> tuple[str, np.ndarray]:
    if name is not None and not (isinstance(name, str) and name in craft.tones):
        raise InputError(f"strobe is {name!r:.40}. {rules.suggest(str(name), craft.tones)}")
    measured = {
        key: tone.frequency
        for key, tone in craft.tones.items()
        if 0 < tone.frequency < math.inf and name in (None, key)
    }
    if not measured:
        return "", np.zeros(0)
    name = max(measured, key=measured.__getitem__)
    period = math.tau / measured[name]
    return name, _spread(math.ceil(span / period), _MOST_DOTS) * period


def _arcs(model: Model, inertial: np.ndarray, span: float) -> np.ndarray:
    """Times of shape (arcs, points): about a revolution each, from all over the span."""
    mu = float(np.asarray(model.mu))
    inverse_axis = 2 / math.hypot(*inertial[:3], 1e-12) - math.hypot(*inertial[3:]) ** 2 / mu
    turn = math.tau / math.sqrt(mu * inverse_axis**3) if inverse_axis > 0 else math.inf
    count = math.ceil(span / min(turn, _LONGEST_TURN))
    steps = np.linspace(0, 1, _ARC_POINTS * max(1, _ARCS // count))
    return np.minimum((_spread(count, _ARCS)[:, None] + steps) * (span / count), span)


def _spread(count: int, most: int) -> np.ndarray:
    """Zero, and other numbers under `count`. An even stride could beat against a mode."""
    others = np.random.default_rng(0).choice(count - 1, min(count, most) - 1, replace=False)
    return np.append(0, np.sort(others) + 1)


def _draw(model: Model, curves: _Curves, title: str) -> Figure:
    is_small = model.constants.secondary_radius_km < _SMALL_BODY_KM
    km, unit_name = (1, "km") if is_small else (1000, "1000 km")
    unit = model.constants.length_km / km
    radius, line, dots = moon_radius(model) * unit, curves.line * unit, curves.dots * unit
    everything = np.concatenate([line, dots, [[-radius] * 3, [radius] * 3]])
    low, high = np.nanmin(everything, axis=0), np.nanmax(everything, axis=0)
    heights = np.abs(np.concatenate([line, dots])[:, 2])
    planar = not (heights > 1e-6 * np.max(high - low)).any()
    views = [(0, 1)] if planar else [(0, 1), (0, 2), (1, 2)]
    figure = style.new_figure(4.8, title, 4.8) if planar else style.new_figure(3.1, title)
    for axes, view in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        _draw_view(axes, line[:, view], dots[:, view], radius)
        if len(curves.burns):
            axes.plot(*(unit * curves.burns[:, view]).T, zorder=4, gid="manoeuvres", **_BURN)
        style.label(axes, *(f"{'xyz'[axis]} ({unit_name})" for axis in view))
        # One scale for every view, so that the Moon is a circle of the same size in each.
        centre, half = (low + high)[list(view)] / 2, 0.54 * np.max(high - low)
        limits = np.stack([centre - half, centre + half], 1)
        axes.set(xlim=limits[0], ylim=limits[1], aspect="equal")
    if not np.isfinite(heights).any():
        figure.axes[0].set_title("There is no finite state to draw.", fontsize=9)
    _add_key(figure, curves, model)
    return figure


def _draw_view(axes: Axes, line: np.ndarray, dots: np.ndarray, radius: float) -> None:
    axes.plot(*line.T, color=style.BLUE, linewidth=0.35, alpha=0.6, gid="trajectory")
    axes.add_patch(Circle((0, 0), radius, fc=style.GREY, ec="0.25", lw=0.5, zorder=2.5))
    size = 3 if len(dots) < 200 else 1.3
    axes.plot(*dots.T, "o", color=style.RED, ms=size, mew=0, zorder=3, gid="strobe")


def _add_key(figure: Figure, curves: _Curves, model: Model) -> None:
    entries: list[tuple[Artist, str]] = []
    if np.isfinite(curves.line).any():
        entries.append((Line2D([], [], color=style.BLUE, linewidth=1), curves.line_label))
    if np.isfinite(curves.dots).any():
        entries.append((Line2D([], [], color=style.RED, marker=".", ls=""), curves.dots_label))
    if len(curves.burns):
        entries.append((Line2D([], [], **_BURN), curves.burns_label))
    moon = Line2D([], [], color=style.GREY, mec="0.25", mew=0.5, marker="o", ls="")
    primary, centre = model.constants.primary_name, model.constants.secondary_name
    if moon_radius(model) > 0:
        entries.append((moon, f"{centre.removeprefix('the ')}, to scale"))
    if model.constants.system == "sun-earth":
        centre = "the Earth-Moon barycentre"
    title = f"Rotating frame, centred on {centre}; {primary} lies towards -x"
    style.legend(
        figure,
        entries,
        loc="outside lower center",
        ncols=3 if len(figure.axes) > 1 else 2,
        title=title,
        title_fontsize=style.SMALL,
    )

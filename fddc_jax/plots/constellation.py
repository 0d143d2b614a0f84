"""A constellation's drift in mean anomaly and node, and its eccentricity, before and after."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fddc_jax.dynamics.model import Model
from fddc_jax.elements import Elements
from fddc_jax.errors import InputError
from fddc_jax.plots import style
from fddc_jax.plots.convergence import headline
from fddc_jax.plots.flights import element_histories
from fddc_jax.plots.subjects import Craft, Drawing, Guess, Source, as_scene
from fddc_jax.propagation.sampling import Sampling

_NEARLY_CIRCULAR = 0.02  # below this eccentricity perilune, and so the mean anomaly, wanders


def plot_constellation(
    source: Source,
    *,
    model: Model | None = None,
    sampling: Sampling | None = None,
    guess: Guess | None = None,
) -> Figure:
    """Draw how each satellite drifts from its reference, or from the first.

    Args:
        source: A `Solution`, a batch's `Result`, or a dict of results by name.
        model: The model that results were corrected in.
        sampling: Their sampling.
        guess: The list of satellites, or the batch of states, that was corrected. Without it,
            results have no "before".

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: If there is only one satellite, the source is traced, or results come without
            their model and sampling.
    """
    return draw_constellation(as_scene(source, model, sampling, guess=guess))


def draw_constellation(scene: Drawing) -> Figure:
    crafts = scene.crafts
    if len(crafts) < 2:
        raise InputError("A constellation has at least two satellites. For one, use plot_orbit.")
    stages = {"After correction": [craft.points for craft in crafts]}
    if len(guesses := [craft.guess for craft in crafts if craft.guess]) == len(crafts):
        stages = {"Before correction": guesses, **stages}
    models = [scene.model_of(craft.name) for craft in crafts]
    flights = [pair for stage in stages.values() for pair in zip(models, stage, strict=True)]
    count = 1024 if len(crafts) <= len(style.COLOURS) else 512
    times, elements = element_histories(flights, scene.sampling, count)
    references = _references(crafts)
    rows = _quantities(elements, references, float(np.asarray(scene.model.mu)), times)
    colours = style.palette(len(crafts))
    figure = style.new_figure(6.4, headline(crafts))
    grid = figure.subplots(len(rows), len(stages), sharex=True, squeeze=False)
    # Not the first row: whole turns of drift before correction would flatten what is left after.
    for panels in grid[1:]:
        panels[-1].sharey(panels[0])
    for panels, (name, values) in zip(grid, rows.items(), strict=True):
        for axes, stage in zip(panels, values, strict=True):
            axes.set_prop_cycle(color=colours)
            axes.plot(times / scene.model.constants.year, stage.T, linewidth=0.6)
            axes.set_xlim(0, scene.sampling.span / scene.model.constants.year)
            axes.grid(linewidth=0.3)
            style.label(axes, "time (years)" * (axes in grid[-1]), name * (axes is panels[0]))
            if not np.isfinite(stage).any():
                style.note(axes, f"No ellipse about {scene.model.constants.secondary_name}.")
    for axes, title in zip(grid[0], stages, strict=True):
        axes.set_title(title, fontsize=10)
    figure.align_ylabels()
    entries = [
        (Line2D([], [], color=colour), _caption(craft, crafts[reference]))
        for craft, reference, colour in zip(crafts, references, colours, strict=True)
    ]
    style.satellite_legend(figure, entries, len(crafts))
    return figure


def _references(crafts: list[Craft]) -> list[int]:
    names = [craft.name for craft in crafts]
    followed = {craft.reference for craft in crafts}
    # A satellite that others follow, and that follows none, is its own reference.
    return [
        names.index(craft.reference) if craft.reference in names else row * (craft.name in followed)
        for row, craft in enumerate(crafts)
    ]


def _caption(craft: Craft, reference: Craft) -> str:
    relation = "reference" if craft is reference else f"from {style.short(reference.name)}"
    return f"{craft.caption} ({relation})"


def _quantities(
    elements: Elements, references: list[int], mu: float, times: np.ndarray
) -> dict[str, np.ndarray]:
    """By axis label, arrays of shape (stages, satellites, times)."""
    a, e, _, node, argp, anomaly = (v.reshape(-1, len(references), v.shape[-1]) for v in elements)
    along = "mean anomaly"
    if (e < _NEARLY_CIRCULAR).any():
        along, anomaly = "argument of latitude", argp + anomaly
    # Two-body motion gives the whole turns that pass between one point and the next.
    motion = np.ma.masked_invalid(np.sqrt(mu / a**3)).mean(axis=-1).filled(0)
    expected = (motion - motion[:, references])[..., None] * times
    along_track = _drift(anomaly - anomaly[:, references] - expected) + np.degrees(expected)
    return {
        f"drift in relative\n{along} (deg)": along_track,
        "drift in relative\nnode (deg)": _drift(node - node[:, references]),
        "eccentricity": e,
    }


def _drift(angles: np.ndarray) -> np.ndarray:
    """The change since the first value, unwrapped across any gaps."""
    drift = np.full(angles.shape, np.nan)
    for row in np.ndindex(angles.shape[:-1]):
        known = np.isfinite(angles[row])
        unwrapped = np.unwrap(angles[row][known])
        drift[row][known] = np.degrees(unwrapped - unwrapped[:1])
    return drift

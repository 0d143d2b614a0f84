"""Which lines lie beside a mode: the few, least rare combinations that explain its band.

Lines a bin apart mislead a search that keeps only its best choice so far, so this one keeps a beam
of them. Frequencies are in bins.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.lines import combinations
from fddc_jax.lines.bins import shapes
from fddc_jax.lines.combinations import RAREST, RESOLUTION

REACH = 7  # bins each side. A line farther off leaks under 1e-4 of itself into the mode.
SLOTS = 8

_CELLS_A_BIN = 16  # each offers its least rare combination, or else its centre with no label
_CELLS = 2 * REACH * _CELLS_A_BIN + 1
_BEAM = 32
_PRICE = 0.55  # what a unit of rarity must earn, in the logarithm of the squared misfit
_DOUBT = 1.0  # the further price of a line within a bin, which takes much of the mode's amplitude
_TAPER = 5.0  # bins: the misfit counts less towards the band's edges, where outsiders leak in
_GOOD_ENOUGH = 5e-5  # a misfit, as a share of the band, that no further line need lower
_CLOSEST_PAIR = 0.2  # two chosen lines any closer would only stand in for the slope of one
_LOWEST = 0.3  # a slower line cannot be told from the mean


class Band(NamedTuple):
    """The windowed transform at the bins about a frequency."""

    bins: Array
    readings: Array  # (2, bins): real and imaginary, with time from mid-span

    @staticmethod
    def about(frequency: Array) -> Array:
        return jnp.rint(frequency)[..., None] + np.arange(-REACH, REACH + 1)

    def taper(self, frequency: Array) -> Array:
        return jnp.exp(-(((self.bins - frequency) / _TAPER) ** 2)) * (self.bins >= 0)


class Lines(NamedTuple):
    """Each lies at `multiples @ (modes' frequencies, forcing)`, or else has no label."""

    frequency: Any
    multiples: Any
    rarity: Any  # RAREST with no label, and infinite in an empty slot


def candidates(centre: Array, modes: Array, weights: Array, forcing: dict[str, Any]) -> Lines:
    """The least rare combination in each cell of the band about `centre`."""
    of_modes = combinations.mode_multiples(len(modes), forcing)
    of_forcing, forced_rarity = combinations.forcing_multiples(tuple(forcing))
    forced = of_forcing @ jnp.array(list(forcing.values()), float)
    frequency = ((of_modes @ modes)[:, None] + forced).ravel()
    rarity = ((np.abs(of_modes) @ weights)[:, None] + forced_rarity).ravel()

    cell = jnp.rint((frequency - centre + REACH) * _CELLS_A_BIN).astype(int)
    cell = jnp.where((cell >= 0) & (rarity < RAREST), cell, _CELLS)
    # Rarity in the high digits and the index in the low, so that one minimum finds both.
    keys = (1000 * rarity).astype(int) * rarity.size + jnp.arange(rarity.size)
    least = jnp.full(_CELLS, np.iinfo(int).max).at[cell].min(keys, mode="drop")
    labelled, index = least < np.iinfo(int).max, least % rarity.size
    row, column = jnp.divmod(index, len(of_forcing))
    multiples = jnp.column_stack([jnp.asarray(of_modes)[row], jnp.asarray(of_forcing)[column]])
    return Lines(
        jnp.where(labelled, frequency[index], centre - REACH + np.arange(_CELLS) / _CELLS_A_BIN),
        multiples * labelled[:, None],
        jnp.where(labelled, rarity[index], RAREST),
    )


class _Beam(NamedTuple):
    columns: Array  # (beam, 2, bins, columns): all less their part along the lines chosen
    chosen: Array  # (beam, SLOTS): cells, or -1
    price: Array


def choose(band: Band, frequency: Array, fitted: Array, offered: Lines) -> Lines:
    """The lines that go with a mode at `frequency`, which may be slightly off if it is `fitted`."""
    taper = band.taper(frequency)
    places = jnp.concatenate([offered.frequency, frequency + np.array([0, 1e-3])])
    columns = jnp.concatenate([shapes(band.bins, places), band.readings[..., None]], axis=-1)
    columns *= taper[:, None]
    floor = _GOOD_ENOUGH**2 * jnp.sum(columns[..., -1] ** 2) + 1e-300
    columns = _without(columns, columns[..., _CELLS])
    columns = _without(columns, fitted * columns[..., _CELLS + 1])

    distance = jnp.abs(offered.frequency - frequency)
    prices = _PRICE * offered.rarity + _DOUBT * ((distance > RESOLUTION) & (distance < 1))
    visible = (distance > 0.5 / _CELLS_A_BIN) & (offered.frequency > _LOWEST)
    prices = jnp.where(visible, prices, jnp.inf)
    crowds = jnp.abs(offered.frequency[:, None] - offered.frequency) < _CLOSEST_PAIR

    def add_line(beam: _Beam, slot: Array) -> tuple[_Beam, Any]:
        barred = jnp.any(crowds[beam.chosen] & (beam.chosen >= 0)[..., None], axis=1)
        price = jnp.where(barred, jnp.inf, beam.price[:, None] + prices)
        scores, kept = _best_distinct((jnp.log(_misfits(beam.columns) + floor) + price).ravel())
        parent, cell = jnp.divmod(kept, _CELLS)
        columns = beam.columns[parent]
        columns = _without(columns, columns[np.arange(_BEAM), :, :, cell])
        chosen = jnp.where(np.arange(SLOTS) == slot, cell[:, None], beam.chosen[parent])
        return _Beam(columns, chosen, price[parent, cell]), (scores[0], chosen[0])

    first = _Beam(
        jnp.broadcast_to(columns, (_BEAM, *columns.shape)),
        jnp.full((_BEAM, SLOTS), -1),
        jnp.where(np.arange(_BEAM) == 0, 0.0, jnp.inf),
    )
    scores, choices = jax.lax.scan(add_line, first, jnp.arange(SLOTS))[1]
    alone = jnp.log(jnp.sum(columns[..., -1] ** 2) + floor)
    cells = jnp.where(jnp.min(scores) < alone, choices[jnp.argmin(scores)], -1)
    lines = jax.tree.map(lambda leaf: leaf[cells], offered)
    return lines._replace(rarity=jnp.where(cells >= 0, lines.rarity, jnp.inf))


def amplitudes(band: Band, frequency: Array, lines: Lines) -> tuple[Array, Array]:
    """Roughly, for reports: the size of each line, and the largest misfit in the main lobe."""
    taper = band.taper(frequency)
    present = jnp.append(jnp.isfinite(lines.rarity), True)
    columns = shapes(band.bins, jnp.append(lines.frequency, frequency)) * taper[:, None] * present
    readings = (band.readings * taper)[..., None]
    normal = columns.mT @ columns + 1e-12 * np.eye(SLOTS + 1)
    phasors = jnp.linalg.solve(normal, columns.mT @ readings)
    misfit = jnp.hypot(*(readings - columns @ phasors)[..., 0])
    return jnp.hypot(*phasors[:, :-1, 0]), jnp.max(misfit * (jnp.abs(band.bins - frequency) < 3))


def _without(columns: Array, direction: Array) -> Array:
    unit = direction / jnp.sqrt(jnp.sum(direction**2, axis=-1, keepdims=True) + 1e-300)
    return columns - unit[..., None] * jnp.sum(unit[..., None] * columns, axis=-2, keepdims=True)


def _misfits(columns: Array) -> Array:
    """The squared misfit that each cell's line would leave, as (beam, cells)."""
    lines, left = columns[..., :_CELLS], columns[..., -1:]
    # The constant stops a line that the others all but span from explaining much.
    explained = jnp.sum(lines * left, axis=2) ** 2 / (jnp.sum(lines**2, axis=2) + 1e-10)
    return jnp.maximum(jnp.sum(jnp.sum(left**2, axis=2) - explained, axis=1), 0.0)


def _best_distinct(scores: Array) -> tuple[Array, Array]:
    """The same lines in another order score the same, and would fill the beam."""
    # Single precision, for which XLA has a fast selection.
    order = jax.lax.top_k(-scores.astype(np.float32), 4 * _BEAM)[1]
    ranked = scores[order]
    repeats = jnp.abs(jnp.diff(ranked, prepend=-jnp.inf)) < 1e-4
    kept = order[
        jax.lax.top_k(-(np.arange(4 * _BEAM) + 1e3 * repeats).astype(np.float32), _BEAM)[1]
    ]
    return scores[kept], kept.astype(int)

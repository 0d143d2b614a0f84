"""The tides of the planets."""

import functools
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import ephemeris_cache
from ephemeris_cache.kernel import KernelPath
from fddc_jax.constants import total_gm
from fddc_jax.dynamics.forces import rules
from fddc_jax.dynamics.forces.force import Bodies, Force, Stages, Vector, add_up, changed
from fddc_jax.dynamics.forces.point_masses import on_barycentre, pull
from fddc_jax.dynamics.series import Series
from fddc_jax.errors import InputError

if TYPE_CHECKING:
    from fddc_jax.dynamics.ephemeris import EphemerisModel

_Prepared = tuple[Float[Array, "3 planets *lanes"], Vector]  # places, and their pull on the origin


class Planets(Force):
    """The tides of planets, each a point that has the mass of its moons too.

    Args:
        *names: One or more, such as "jupiter" and "venus".

    Raises:
        InputError: If there is no name, or one is unknown.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    _gms: tuple[float, ...] = eqx.field(static=True, default=())
    _table: Series | None = None  # from the Moon
    _moon_share: float | None = eqx.field(static=True, default=None)  # as the model's
    _takes_lanes: ClassVar[bool] = True

    def __init__(self, *names: str):
        if not names:
            raise InputError('Planets has no names. Give some, like Planets("jupiter", "venus").')
        self.names = rules.planet_names(names, "Planets")

    def _loaded(self, model: "EphemerisModel", kernel: KernelPath) -> "Planets":
        numbers, gms = zip(*map(rules.PLANETS.__getitem__, self.names), strict=True)
        load = functools.partial(ephemeris_cache.load_table, kernel=kernel, bodies=numbers)
        constants = model.constants
        table = model._tabulate(load, constants.length_km)
        gms = tuple(gm / total_gm(constants) for gm in gms)
        return changed(self, _gms=gms, _table=table, _moon_share=model._moon_share)

    def _prepare(self, bodies: Bodies, stages: Stages) -> _Prepared:
        assert self._table is not None
        places = self._table.over_step(stages)
        places = places.reshape(-1, 3, *places.shape[1:]).swapaxes(0, 1)
        if self._moon_share is None:
            return places, self._pull(places)
        places += bodies.moon[:, None]
        fall = on_barycentre(lambda at: self._pull(places - at[:, None]), bodies, self._moon_share)
        return places, fall

    def acceleration(self, position: jax.Array, bodies: _Prepared) -> jax.Array:
        places, on_origin = bodies
        return self._pull(places - position[:, None]) - on_origin

    def _pull(self, towards: Float[Array, "3 planets *lanes"]) -> Vector:
        gms = np.reshape(self._gms, (-1, *[1] * (towards.ndim - 2)))
        return add_up(jnp.unstack(pull(gms, towards), axis=1))

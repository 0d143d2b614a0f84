"""Single shooting's unknowns: six across the orbit, and one that slides the state along it.

A unit step changes the orbit by about its own size, or turns a targeted phase freely.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from fddc_jax import elements, frames
from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.modes import AMPLITUDE, FREQUENCY, PHASE, TargetSet
from fddc_jax.correction.shooting import Placed
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.accuracy import about_moon
from fddc_jax.propagation.flight import slide
from fddc_jax.propagation.tangents import along
from fddc_jax.runtime.compiled import COLD, LIGHT, compiled

UNKNOWNS = 7

_KEPLERIAN_APOLUNE = 0.45  # of the Hill radius: further out, elements swing too much to help
_KEPLERIAN_ECCENTRICITY = 0.95
_KEPLERIAN_TILT = 0.1  # the sine of an inclination at which the node is well defined
# How much cheaper than any other move it is to turn a phase that has a target.
_NODE_DISCOUNT, _SLIDE_DISCOUNT = 10.0, 30.0
_SLIDE_STEPS = 48  # enough for half a turn of an eccentric orbit


@compiled(compiler_options=LIGHT)
def charted(
    model: Model,
    guess: jax.Array,
    target_set: TargetSet,
    mode_basis: ModeBasis,
    unknowns: jax.Array,
) -> Placed:
    state_at = _chart(model, guess, target_set, mode_basis)
    to_states, state = jax.jacfwd(lambda at: (state_at(at),) * 2, has_aux=True)(unknowns)
    # At the origin, the guess to its last digit.
    return Placed(unknowns, jnp.where(jnp.all(unknowns == 0), guess, state)[None], to_states)


@compiled(compiler_options=COLD)
def chart_tangent(
    model: Model,
    guess: jax.Array,
    target_set: TargetSet,
    mode_basis: ModeBasis,
    unknowns: jax.Array,
    direction: tuple[Model, jax.Array | None],
) -> jax.Array:
    """How the state moves with the model and the guess, (1, 6), while the unknowns are held."""

    def state(inputs: tuple[Model, jax.Array | None]) -> jax.Array:
        return _chart(inputs[0], jnp.asarray(inputs[1])[0], target_set, mode_basis)(unknowns)[None]

    return along(state, (model, guess), direction)


def _chart(
    model: Model, guess: jax.Array, target_set: TargetSet, mode_basis: ModeBasis
) -> Callable[..., jax.Array]:
    axes = interface.axes(model, 0.0)
    start = frames.inertial_to_earth_orbit(axes, 0.0, about_moon(model, 0.0, guess))
    radius = jnp.linalg.norm(start[:3])
    speed = jnp.sqrt(jnp.sum(start[3:] ** 2) + 0.01 * model.mu / radius)  # never zero
    keplerian, node_scale, slide_scale = _choose(model, start, target_set, mode_basis)
    # A stand-in keeps the unused branch, and so its derivative, finite.
    stand_in = jnp.array([1.0, 0, 0, 0, 0, 0]) + jnp.array([0, 0, 0, 0, 0.7, 0.7]) * model.mu**0.5
    nodal = elements.to_nodal(jnp.where(keplerian, start, stand_in), model.mu)
    scales = jnp.where(jnp.arange(6) == 4, node_scale, 1.0) * keplerian

    def state_at(unknowns: jax.Array) -> jax.Array:
        straight = start + jnp.where(jnp.arange(6) < 3, radius, speed) * unknowns[:6]
        curved = elements.from_nodal(nodal + scales * unknowns[:6], model.mu)
        inertial = frames.earth_orbit_to_inertial(axes, 0.0, jnp.where(keplerian, curved, straight))
        state = model.from_rotating(0.0, frames.inertial_to_rotating(axes, model.mu, inertial))
        return slide(model, 0.0, state, unknowns[6] * slide_scale * radius / speed, _SLIDE_STEPS)

    return state_at


def _choose(
    model: Model, start: jax.Array, target_set: TargetSet, mode_basis: ModeBasis
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Whether to step in orbital elements, and the scales of the node and of the slide."""
    orbit = elements.state_to_elements(jax.lax.stop_gradient(start), model.mu)
    bound = (orbit.a > 0) & (orbit.e < _KEPLERIAN_ECCENTRICITY)
    bound &= orbit.a * (1 + orbit.e) < _KEPLERIAN_APOLUNE * interface.hill_radius(model)
    turned = target_set.given[:, PHASE]
    # On an eccentric orbit the plane's slow turning can be the largest peak of its signal.
    slow = bound & (mode_basis.guess[:, FREQUENCY] ** 2 * orbit.a**3 < model.mu / 4)
    plane_turned = turned & (slow | ~mode_basis.rotation) & ~target_set.given[:, AMPLITUDE]
    return (
        bound & (jnp.sin(orbit.i) > _KEPLERIAN_TILT),
        jnp.where(jnp.any(plane_turned), _NODE_DISCOUNT, 1.0),
        jnp.where(jnp.any(turned & mode_basis.rotation & ~slow), _SLIDE_DISCOUNT, 1.0),
    )

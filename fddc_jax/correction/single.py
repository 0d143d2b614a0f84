"""Single shooting: seven redundant coordinates about the guess, and a trust region in them."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from fddc_jax import elements, frames
from fddc_jax.correction.modes import AMPLITUDE, PHASE
from fddc_jax.correction.residuals import Form, in_coordinates
from fddc_jax.correction.shooting import Shooting, Step, Trial
from fddc_jax.propagation.flight import slide
from fddc_jax.propagation.tangents import Crossings

UNKNOWNS = 7  # six across the orbit, and one along it


class Chart(NamedTuple):
    """A unit step changes the orbit by about its own size, or turns a targeted phase freely."""

    keplerian: jax.Array  # step in orbital elements rather than in position and velocity
    node_scale: jax.Array
    slide_scale: jax.Array


class Jacobian(NamedTuple):
    modes: jax.Array  # (modes, 3, UNKNOWNS)


class TrustRegion(NamedTuple):
    radius: Any

    @property
    def exhausted(self) -> jax.Array:
        return self.radius < 1e-5


class LinearModel(NamedTuple):
    modes: jax.Array
    active: jax.Array
    inverse: jax.Array
    radius: jax.Array

    def correction(self, rows: jax.Array, gaps: jax.Array) -> jax.Array:
        return -self.inverse @ rows.ravel()

    def propose(self, rows: jax.Array, gaps: jax.Array) -> Step:
        """Newton's step towards targets that are staged just near enough to fit the region."""
        newton = self.correction(rows, gaps)
        change = newton * jnp.minimum(1.0, self.radius / (jnp.linalg.norm(newton) + 1e-300))
        modes = self.modes @ change
        return Step(change, rows + self.active * modes, gaps, modes, jnp.sum(change**2))


class SingleShooting(Shooting):
    single: ClassVar[bool] = True
    first_search: ClassVar[Any] = TrustRegion(0.2)

    def origin(self) -> jax.Array:
        return jnp.zeros(UNKNOWNS)

    def chart(self, rotation: jax.Array, frequencies: jax.Array) -> Chart:
        orbit = elements.state_to_elements(self._about_moon(), self.model.mu)
        hill_radius = jnp.cbrt(self.model.mu / 3)
        bound = (orbit.a > 0) & (orbit.e < 0.95) & (orbit.a * (1 + orbit.e) < 0.45 * hill_radius)
        turned = self.goal.given[:, PHASE]
        # On an eccentric orbit the plane's slow turning can be the largest peak of its signal.
        slow = bound & (frequencies**2 * orbit.a**3 < self.model.mu / 4)
        plane_turned = turned & (slow | ~rotation) & ~self.goal.given[:, AMPLITUDE]
        return Chart(
            bound & (jnp.sin(orbit.i) > 0.1),
            jnp.where(jnp.any(plane_turned), 10.0, 1.0),
            jnp.where(jnp.any(turned & rotation & ~slow), 30.0, 1.0),
        )

    def states(self, unknowns: jax.Array, chart: Chart) -> jax.Array:
        model, start = self.model, self._about_moon()
        radius = jnp.linalg.norm(start[:3])
        speed = jnp.sqrt(jnp.sum(start[3:] ** 2) + 0.01 * model.mu / radius)
        straight = jnp.repeat(jnp.stack([radius, speed]), 3) * unknowns[:6]
        # A stand-in keeps the unused branch, and so its derivative, finite.
        stand_in = jnp.array([1.0, 0, 0, 0, 0.7, 0.7]) * jnp.repeat(
            jnp.stack([1, model.mu**0.5]), 3
        )
        base = jnp.where(chart.keplerian, start, stand_in)
        scales = jnp.ones(6).at[4].set(chart.node_scale) * chart.keplerian
        nodal = elements.to_nodal(base, model.mu) + scales * unknowns[:6]
        moved = jnp.where(chart.keplerian, elements.from_nodal(nodal, model.mu), start + straight)
        axes = model._axes(0.0)
        inertial = frames.earth_orbit_to_inertial(axes, 0.0, moved)
        state = model.from_rotating(0.0, frames.inertial_to_rotating(axes, model.mu, inertial))
        lead = unknowns[6] * chart.slide_scale * radius / speed
        return slide(model, 0.0, state, lead, 48)[None]

    def _about_moon(self) -> jax.Array:
        """The guess in the Earth orbit frame."""
        model, axes = self.model, self.model._axes(0.0)
        rotating = model.to_rotating(0.0, self.guess[0])
        inertial = frames.rotating_to_inertial(axes, model.mu, rotating)
        return frames.inertial_to_earth_orbit(axes, 0.0, inertial)

    def move(self, unknowns: jax.Array, change: jax.Array) -> jax.Array:
        return unknowns + change

    def linearize(self, unknowns: Any, chart: Chart, trial: Trial, aiming: Any = True) -> Jacobian:
        crossings = Crossings.of((self.model, self.step), trial.flight, self.bounds)

        def column(direction: jax.Array) -> jax.Array:
            tangents = crossings.carry(direction[None])
            return jax.jvp(partial(self.values, trial), (trial.flight.states,), (tangents,))[1]

        to_state = jax.vmap(column, out_axes=-1)(jnp.eye(6))
        return Jacobian(to_state @ jax.jacfwd(self.states)(unknowns, chart)[0])

    def blank_jacobian(self) -> Jacobian:
        return Jacobian(jnp.zeros((len(self.goal.rank), 3, UNKNOWNS)))

    def linear_model(self, jacobian: Any, form: Form, anchor: Any, search: Any) -> LinearModel:
        basis = slice_basis(in_coordinates(form, anchor.values, anchor.jacobian), form)
        rows, sizes = unit_rows(jacobian.modes, form)
        inverse = basis @ jnp.linalg.pinv(rows @ basis, rtol=1e-9) / sizes
        return LinearModel(jacobian.modes, form.active, inverse, search.radius)

    def adapt(self, search: Any, step: Step, error: jax.Array, accepted: jax.Array) -> Any:
        length = jnp.linalg.norm(step.change)
        # The model's relative error grows in proportion to the step; aim for 0.3.
        fitting = length * jnp.clip(0.3 / (error + 1e-300), 0.25, 3.0)
        grown = jnp.where(error < 0.3, jnp.maximum(search.radius, fitting), fitting)
        return TrustRegion(jnp.where(accepted, jnp.clip(grown, 1e-4, 0.5), 0.35 * length))


def unit_rows(jacobian: jax.Array, form: Form) -> tuple[jax.Array, jax.Array]:
    """The active rows scaled to unit length, and their lengths."""
    rows = (jacobian * form.active[..., None]).reshape(-1, UNKNOWNS)
    squares = jnp.sum(rows**2, axis=1)
    sizes = jnp.sqrt(jnp.where(squares > 0, squares, 1.0))
    return rows / sizes[:, None], sizes


def slice_basis(anchor: jax.Array, form: Form) -> jax.Array:
    """Orthonormal columns, or zeros, that span the minimum-norm steps from the anchor."""
    _, weights, directions = jnp.linalg.svd(unit_rows(anchor, form)[0], full_matrices=False)
    return directions.T * (weights > 1e-9)

"""Multiple shooting: every patchpoint is free, and Levenberg-Marquardt damping adapts."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from fddc_jax.correction import banded
from fddc_jax.correction.residuals import Form
from fddc_jax.correction.shooting import Shooting, Step, Trial
from fddc_jax.propagation.flight import slide
from fddc_jax.propagation.tangents import Crossings


class Jacobian(NamedTuple):
    modes: jax.Array  # (modes, 3, patchpoints * 6): the thin dense border
    transitions: jax.Array  # (gaps, 6, 6)


class Damping(NamedTuple):
    damping: Any
    reach: Any  # the largest root-mean-square move of the patchpoints towards the targets

    @property
    def exhausted(self) -> jax.Array:
        return self.damping > 1e4


class LinearModel(NamedTuple):
    """The damped system, with the targets' rows eliminated through their Schur complement."""

    modes: jax.Array
    active: jax.Array
    continuity: banded.Continuity
    border: jax.Array  # the active rows
    free: jax.Array  # steps that move one row each and keep the gaps: (unknowns, rows)
    reach: jax.Array

    def _parts(self, rows: jax.Array, gaps: jax.Array) -> tuple[jax.Array, jax.Array]:
        continuity = self.continuity
        closing = -continuity.transposed_times(continuity.solve(gaps[..., None])).ravel()
        return closing, -self.free @ (rows.ravel() + self.border @ closing)

    def correction(self, rows: jax.Array, gaps: jax.Array) -> jax.Array:
        return jnp.add(*self._parts(rows, gaps))

    def propose(self, rows: jax.Array, gaps: jax.Array) -> Step:
        closing, aiming = self._parts(rows, gaps)
        size = jnp.linalg.norm(aiming) / jnp.sqrt(len(gaps) + 1)
        change = closing + aiming * jnp.minimum(1.0, self.reach / (size + 1e-300))
        modes = self.modes @ change
        left = gaps + self.continuity.times(change.reshape(-1, 6, 1))[..., 0]
        return Step(change, rows + self.active * modes, left, modes, jnp.zeros(()))


class MultipleShooting(Shooting):
    single: ClassVar[bool] = False
    first_search: ClassVar[Any] = Damping(1e-2, 3e-3)

    def origin(self) -> jax.Array:
        return self.guess

    def chart(self, rotation: jax.Array, frequencies: jax.Array) -> None:
        return None

    def states(self, unknowns: jax.Array, chart: None) -> jax.Array:
        return unknowns

    def move(self, unknowns: jax.Array, change: jax.Array) -> jax.Array:
        """Take the along-track part of each step by following the flow, which is not straight."""

        def one(time: jax.Array, state: jax.Array, change: jax.Array) -> jax.Array:
            model = self.model
            drift = jax.jvp(
                model.to_rotating, (time, state), (1.0, model.vector_field(time, state))
            )
            along = jax.jvp(lambda r: model.from_rotating(time, r), drift[:1], drift[1:])[1]
            lead = jnp.sum(along * change) / (jnp.sum(along**2) + 1e-12)
            slid = slide(model, time, state + change - lead * along, lead, 4)
            return jnp.where(jnp.abs(lead) > 1e-8, slid, state + change)

        return jax.vmap(one)(self.bounds[:, 0] * self.step, unknowns, change.reshape(-1, 6))

    def linearize(self, unknowns: Any, chart: None, trial: Trial, aiming: Any = True) -> Jacobian:
        crossings = Crossings.of((self.model, self.step), trial.flight, self.bounds)
        blank = self.blank_jacobian()._replace(transitions=crossings.over_segments()[:-1])
        if not self.spectrometer.signals:
            return blank

        def with_modes() -> Jacobian:
            values, pull = jax.vjp(partial(self.values, trial), trial.flight.states)
            _, pull_back = jax.vjp(crossings.carry, jnp.zeros_like(unknowns))
            rows = jnp.eye(values.size).reshape(-1, *values.shape)
            # One at a time: each is as large as the whole flight.
            modes = jax.lax.map(lambda row: pull_back(*pull(row))[0], rows)
            return blank._replace(modes=modes.reshape(*values.shape, -1))

        return jax.lax.cond(aiming, with_modes, lambda: blank)

    def blank_jacobian(self) -> Jacobian:
        modes = jnp.zeros((len(self.goal.rank), 3, self.guess.size))
        return Jacobian(modes, jnp.zeros((len(self.guess) - 1, 6, 6)))

    def linear_model(self, jacobian: Any, form: Form, anchor: Any, search: Any) -> LinearModel:
        continuity = banded.factor(jacobian.transitions, search.damping)
        border = (jacobian.modes * form.active[..., None]).reshape(-1, self.guess.size)
        sizes = jnp.linalg.norm(border, axis=1)
        sizes = jnp.where(sizes > 0, sizes, 1.0)
        columns = (border.T / sizes).reshape(len(self.guess), 6, len(border))
        multipliers = continuity.solve(continuity.times(columns))
        across = (columns - continuity.transposed_times(multipliers)).reshape(border.T.shape)
        multipliers = multipliers.reshape(self.guess.size - 6, len(border))
        # A sum of squares, so it stays positive however nearly a row depends on the gaps.
        schur = across.T @ across + search.damping * multipliers.T @ multipliers
        schur += jnp.diag(jnp.where(form.active.ravel(), 1e-14, 1.0))
        free = jnp.linalg.solve(schur, across.T).T / sizes
        return LinearModel(jacobian.modes, form.active, continuity, border, free, search.reach)

    def adapt(self, search: Any, step: Step, error: jax.Array, accepted: jax.Array) -> Any:
        factor = jnp.select(
            [~accepted, error < 0.03, error < 0.25, error < 0.5], [10, 0.01, 0.1, 0.5], 2
        )
        size = jnp.linalg.norm(step.change) / jnp.sqrt(len(self.guess))
        reach = jnp.where(error < 0.25, jnp.maximum(search.reach, 2 * size), search.reach)
        return Damping(
            jnp.maximum(search.damping * factor, 1e-18),
            jnp.where(accepted, reach, jnp.maximum(jnp.minimum(search.reach, size) / 2, 1e-6)),
        )

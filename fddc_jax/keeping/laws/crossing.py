"""The Gateway's law: match the baseline's rotating-frame vx at a perilune some revolutions on."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fddc_jax.checks import as_array
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.keeping.apsides import CLEAR_RATIO, time_to_perilune
from fddc_jax.keeping.baseline import Baseline
from fddc_jax.keeping.coast import State, coast
from fddc_jax.keeping.laws.law import Law
from fddc_jax.runtime.compiled import COLD, compiled

Miss = Float[Array, "2"]  # at the target perilune: in vx, and in time
_MOST_SENSITIVITY = 1e6  # of that vx to the burn. Beyond it no estimate is good enough to target
_MOST_FLIGHTS = 12
_SOLVED = 1e-3  # of the burn: the last change to it, which is made without being flown


class Targets(NamedTuple):
    node: Int[Array, " nodes"]  # the perilune that each burn targets
    vx: Float[Array, " nodes"]  # the baseline's, there
    slopes: Float[Array, "nodes 2 3"]  # of the miss, by the burn


class _BurnSearch(NamedTuple):
    flights: Array
    burn: Array  # the best so far, as flown
    miss: Miss
    slopes: Float[Array, "2 3"]
    step: Array  # to try next


class Crossing(Law):
    """The least burn that does so, found by flying the estimate in the nominal model.

    If that perilune would come more than `phase_tolerance` early or late, the burn also brings
    its time back to the tolerance.
    """

    perilunes_ahead: int = eqx.field(default=7, static=True)
    phase_tolerance: Array = eqx.field(default=math.inf, converter=as_array)

    @property
    def revolutions_ahead(self) -> float:
        return self.perilunes_ahead + 0.1  # revolutions differ a little in length

    def prepare(self, baseline: Baseline) -> Targets:
        perilunes, last = np.flatnonzero(np.asarray(baseline.is_perilune)), int(baseline.last)
        if not perilunes.size:
            raise InputError(
                f'law = "crossing" needs a clear perilune, at most 1/{CLEAR_RATIO:g} as far as the '
                'apolune, as an NRHO has. This orbit has none. Use law = "regulator".'
            )
        burns = np.flatnonzero(np.asarray(baseline.is_burn)[:last])
        ahead = np.searchsorted(perilunes, burns, "right") + self.perilunes_ahead - 1
        if ahead[-1] >= len(perilunes):
            raise InputError(
                f"The baseline has fewer than {self.perilunes_ahead} perilunes after the last "
                "burn. Shorten the span, or design a longer baseline."
            )
        nodes = np.zeros(len(baseline.times), int)
        nodes[burns] = perilunes[ahead]
        vx, at_target = (np.asarray(part)[nodes] for part in _at_perilunes(baseline))
        partials, transitions = np.nan_to_num(at_target), np.asarray(baseline.transitions)
        for burn in burns:
            for node in range(nodes[burn] - 1, burn - 1, -1):
                partials[burn] = partials[burn] @ transitions[node]
        if (gain := np.median(np.abs(partials[burns, 0, 3:]).max(axis=1))) > _MOST_SENSITIVITY:
            raise InputError(
                f"This orbit is too unstable to aim {self.perilunes_ahead} perilunes ahead: an "
                f'error grows {gain:.0e} times. Lower perilunes_ahead, or use law = "regulator".'
            )
        return Targets(*jax.device_put((nodes, vx, partials[..., 3:])))

    def burn(self, baseline: Baseline, plan: Targets, node: Array, estimate: State) -> Array:
        """Broyden's method, from no burn and the baseline's slopes. A worse step is halved.

        A search that does not settle gives the best burn that it has flown.
        """
        target, slopes = plan.node[node], plan.slopes[node]

        def improve(best: _BurnSearch) -> _BurnSearch:
            burn = best.burn + best.step
            arrival = baseline.fly(estimate.at[3:].add(burn), node, target)
            vx, time = _perilune(baseline.model, baseline.times[target], arrival)
            miss = jnp.array([vx - plan.vx[node], time - baseline.times[target]])
            surprise = miss - best.miss - best.slopes @ best.step
            learnt = best.slopes + jnp.outer(surprise, best.step) / (best.step @ best.step + 1e-300)
            left, before = (_size(self._least(0 * burn, m, slopes)) for m in (miss, best.miss))
            better = _BurnSearch(
                best.flights, burn, miss, learnt, self._least(burn, miss, learnt) - burn
            )
            halved = best._replace(step=best.step / 2)
            is_better = (left < before) | (best.flights == 0)
            chosen = jax.tree.map(lambda *both: jnp.where(is_better, *both), better, halved)
            return chosen._replace(flights=best.flights + 1)

        def is_solved(best: _BurnSearch) -> Array:
            return (best.flights > 0) & (_size(best.step) <= _SOLVED * _size(best.burn) + 1e-11)

        def goes_on(best: _BurnSearch) -> Array:
            return (best.flights < _MOST_FLIGHTS) & ~is_solved(best)

        zero = jnp.zeros(3)
        first = _BurnSearch(jnp.array(0), zero, zero[:2], slopes, zero)
        best = jax.lax.while_loop(goes_on, improve, first)
        return best.burn + jnp.where(is_solved(best), best.step, 0.0)

    def _least(self, burn: Array, miss: Miss, slopes: Array) -> Array:
        """The least burn that a linear model says will do, given the miss after this one."""
        (vx, late), (by_vx, by_time) = miss - slopes @ burn, slopes
        least = -vx * by_vx / (by_vx @ by_vx)
        late += by_time @ least
        excess = late - jnp.clip(late, -self.phase_tolerance, self.phase_tolerance)
        sideways = by_time - by_vx * (by_time @ by_vx) / (by_vx @ by_vx)  # it leaves vx alone
        return least - excess * sideways / (sideways @ sideways + 1e-300)


def _size(vector: Array) -> Array:
    return jnp.sqrt(vector @ vector)


def _perilune(model: Model, time: Array, state: State) -> tuple[Array, Array]:
    """The vx and the time of the perilune nearest to this state."""

    def nearer(_: Array, now: tuple[Array, State]) -> tuple[Array, State]:
        time, state = now
        # A burn that is far out leaves no perilune near, and must not start an endless flight.
        then = time + jnp.clip(jnp.nan_to_num(time_to_perilune(model, time, state)), -0.25, 0.25)
        return then, coast(model, time, then, state)

    time, state = jax.lax.fori_loop(0, 3, nearer, (time, state))
    return model.to_rotating(time, state)[3], time


@compiled(compiler_options=COLD)
def _at_perilunes(baseline: Baseline) -> tuple[Array, Array]:
    """For each node, if it is a perilune: its vx, and the partials of the miss by its state."""
    model = baseline.model

    def miss(time: Array, state: State, nominal: State) -> Miss:
        wait = time_to_perilune(model, time, state)
        moved = state + wait * model.vector_field(time, nominal)
        return jnp.array([model.to_rotating(time + wait, moved)[3], wait])

    def both(time: Array, state: State) -> tuple[Array, Array]:
        return miss(time, state, state)[0], jax.jacfwd(miss, 1)(time, state, state)

    return jax.vmap(both)(baseline.times, baseline.states)

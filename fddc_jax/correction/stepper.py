"""One step of Optimistix's Gauss-Newton method, with our descent and our search.

`optimistix.least_squares` would take a new Jacobian at every trial, inside one program. A Jacobian
costs more than a flight, and most are not needed, so the flying is done outside and each trial's
linearization is handed in.
"""

import abc
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, Bool, Float

from fddc_jax.correction.arrays import Flag, Real
from fddc_jax.correction.control import xp
from fddc_jax.runtime.compiled import COLD, compiled


class Linearization(NamedTuple):
    """Rows that are not being solved for hold zeros."""

    rows: Float[Array, " rows"]
    gaps: Float[Array, "gaps 6"]
    jacobian: Float[Array, "rows unknowns"]  # of the rows
    transitions: Float[Array, "patchpoints 6 6"]
    first_jacobian: Float[Array, "rows unknowns"]  # the rows' Jacobian at the guess


class Inverse(Protocol):
    """Of a linearization."""

    def correction(self, rows: Array, gaps: Array) -> Array:
        """The step that would mend these."""


class Region(Protocol):
    """How far the linear model is trusted."""

    @property
    def exhausted(self) -> Flag:
        """No step is short enough to help."""

    @property
    def is_small(self) -> Flag:
        """Its steps are too short for distant targets."""


R = TypeVar("R", bound=Region)


class Step(NamedTuple):
    """From the accepted iterate."""

    change: Float[Array, " unknowns"]  # of the unknowns
    gaps: Float[Array, "gaps 6"]  # that the linear model expects after it
    bend: Real  # the relative size of its second-order effects
    inverse: Inverse  # of that model


class Trial(NamedTuple):
    """A step, once flown.

    Its nonlinearity is the correction that its departure from the linear model calls for, over
    its own length. That needs no weights among frequencies, phases and gaps, and it forgives the
    large but easily mended gaps that open in a curved valley.
    """

    linearization: Linearization
    length: Real
    nonlinearity: Real  # infinite for a flight that cannot be used
    informative: Real  # 1 if it says anything about the size of the next step, else 0


class _Evaluation(Protocol):
    """Optimistix's record of the function at a point."""

    @property
    def residual(self) -> Trial: ...


def acceptable(nonlinearity: Real) -> Bool[Array, ""]:
    return xp.less(nonlinearity, 1)


class Descent(optx.AbstractDescent):
    """A minimum-norm step. `step` takes the search's region, and gives a `Step`."""

    def init(self, y: Step, f_info_struct: _Evaluation) -> Linearization:
        return jax.tree.map(jnp.zeros_like, f_info_struct.residual.linearization)

    def query(self, y: Step, f_info: _Evaluation, state: Linearization) -> Linearization:
        return f_info.residual.linearization


class Search(optx.AbstractSearch, Generic[R]):
    """Its state and its step size are one `Region`."""

    def step(
        self,
        first_step: Flag,
        y: Step,
        y_eval: Step,
        f_info: _Evaluation,
        f_eval_info: _Evaluation,
        state: R,
    ) -> tuple[Any, Array, Any, R]:
        trial = f_eval_info.residual
        adapted = self.adapt(state, trial)
        region = jax.tree.map(
            lambda new, old: jnp.where(trial.informative, new, old), adapted, state
        )
        return region, acceptable(trial.nonlinearity), optx.RESULTS.successful, region

    @abc.abstractmethod
    def adapt(self, region: R, trial: Trial) -> R:
        """The region for the next step."""


class _GaussNewton(optx.AbstractGaussNewton):
    rtol: float
    atol: float
    norm: Callable[..., Array]
    descent: Descent
    search: Search
    verbose: Callable[..., None]


@compiled(compiler_options=COLD)
def next_step(
    descent: Descent, search: Search[R], region: R, last: Linearization, step: Step, trial: Trial
) -> tuple[Step, R]:
    """Given the `trial` of a `step` from `last`, the step and the region that follow."""
    # No tolerances: those of the constraints decide when to stop.
    solver: Any = _GaussNewton(0.0, 0.0, optx.max_norm, descent, search, lambda **_: None)
    origin = jax.tree.map(jnp.zeros_like, step)
    problem: Any = (lambda _, flown: (flown, None)), origin, trial, {}
    state = solver.init(*problem, None, None, frozenset())
    state = eqx.tree_at(lambda s: (s.search_state, s.descent_state), state, (region, last))
    state = solver.step(*problem, state, frozenset())[1]
    return state.y_eval, state.search_state

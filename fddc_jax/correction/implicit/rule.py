"""The solver as a function that JAX can differentiate."""

import warnings
from typing import NoReturn, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from fddc_jax.checks import is_traced
from fddc_jax.correction import solver
from fddc_jax.correction.control import fetched, only_if, xp
from fddc_jax.correction.implicit import multiple, single, system
from fddc_jax.correction.implicit.parameters import Parameters
from fddc_jax.correction.implicit.system import Derivative
from fddc_jax.correction.phasors import to_polar
from fddc_jax.correction.plan import off_slice
from fddc_jax.correction.result import ResultArrays
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.state import Phase, Run
from fddc_jax.correction.status import Status
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.propagation.tangents import check_parameter_count, split_moving

# The result, the modes' values at the answer and at the guess, and the derivative.
_Differentiated: TypeAlias = tuple[ResultArrays, tuple[Array, Array], Derivative]

_UNSURE = "the answer changes too abruptly here for its second derivatives to be found"


@eqx.filter_custom_jvp
def solve_differentiably(shooting: Shooting) -> ResultArrays:
    """Outside `jit`, a derivative shares the compiled programs of a plain call."""
    if is_traced(shooting):
        return ResultArrays.of(shooting, solver.solve_as_one_program(shooting))
    with jax.core.eval_context():
        return ResultArrays.of(shooting, solver.solve(shooting.on_host()))


@solve_differentiably.def_jvp
def _solve_jvp(
    primals: tuple[Shooting], tangents: tuple[Shooting]
) -> tuple[ResultArrays, ResultArrays]:
    (shooting,), (dot,) = primals, tangents
    moving = split_moving(Parameters.of(shooting), Parameters.of(dot))[0]
    check_parameter_count(moving._replace(guess=None).size)
    guess_dot = dot.guess if shooting.seeks_nearest else None
    by_more = bool(moving.size) or guess_dot is not None
    if is_traced(shooting):
        report, values, derivative = _first_order_only((shooting, moving), by_more)
    else:
        with jax.core.eval_context(), np.errstate(all="ignore"):
            inputs = shooting.on_host(), fetched(moving)
            report, values, derivative = _solve_and_differentiate(*inputs, by_more)
    targets = (
        (shooting.target_set.values, dot.target_set.values),
        (shooting.target_set.locks, dot.target_set.locks),
    )
    targets_dot = [np.zeros(value.shape) if d is None else d for value, d in targets]
    moved = _tangents(values, derivative, Parameters.of(dot), targets_dot, guess_dot)
    return report, jax.tree.map(lambda _: None, report)._replace(**moved)


def _solve_and_differentiate(
    shooting: Shooting, moving: Parameters, by_more: bool
) -> _Differentiated:
    """`by_more` says that it is differentiated by more than the targets."""
    run = solver.solve(shooting)
    obstacles = _obstacles(shooting, run, moving, by_more)
    exists = (run.status == Status.CONVERGED) & ~xp.any(xp.stack(list(obstacles.values())))
    kind = multiple if shooting.seeks_nearest else single
    inputs = shooting, run, moving
    derivative = only_if(exists, kind.derivative, inputs, _undefined(shooting, moving))
    if not is_traced(run) and run.status == Status.CONVERGED and np.isnan(derivative.states).any():
        reason = next((text for text, holds in obstacles.items() if holds), _UNSURE)
        warnings.warn(
            f"The derivative is NaN: {reason}. Correct the orbit first, and differentiate a call "
            'that has the answer as its guess, or one with method="naff".',
            DesignWarning,
            stacklevel=2,
        )
    return (
        ResultArrays.of(shooting, run),
        (run.log.best.modes.values, run.mode_basis.guess),
        derivative,
    )


_as_one_program = eqx.filter_jit(_solve_and_differentiate)


@eqx.filter_custom_jvp
def _first_order_only(inputs: tuple[Shooting, Parameters], by_more: bool) -> _Differentiated:
    return _as_one_program(*inputs, by_more)


@_first_order_only.def_jvp
def _refuse(primals: object, tangents: object) -> NoReturn:
    """JAX would differentiate the solver's iterations, which is not the answer's derivative."""
    raise InputError(
        "correct has first derivatives only. For second ones, take differences of its gradient."
    )


def _obstacles(shooting: Shooting, run: Run, moving: Parameters, by_more: bool) -> dict[str, Array]:
    """Why a converged answer may have no derivative, and whether that is so."""
    settings, survey = run.log.best.settings, run.log.best.settings.survey
    adrift = xp.any(shooting.target_set.targeted & ~survey.fitted & ~survey.free)
    obstacles = {
        "the answer depends on the solver's path": off_slice(shooting, run)
        | (run.settling.phase != Phase.FINISHED),
        "the joint measure holds a frequency that is no free mode's": settings.joint & adrift,
    }
    if moving.step is not None:
        obstacles["the joint measure has none by the span"] = settings.joint | run.log.guess.joint
    if shooting.seeks_nearest and by_more:
        kept = xp.any(system.row_partials(shooting, run).by_guess_values != 0)
        obstacles["a mode with no target phase keeps the one that joining the guess left"] = kept
    return obstacles


def _undefined(shooting: Shooting, moving: Parameters) -> Derivative:
    target_set, coordinates = shooting.target_set, 6 * shooting.seeks_nearest
    columns = moving.size + target_set.values.size + target_set.locks.size + coordinates
    return Derivative(
        xp.full((*shooting.guess.shape, columns), xp.nan),
        xp.full((len(target_set.rank), 3, columns), xp.nan),
        xp.full((len(target_set.rank), 3, moving.size), xp.nan),
        xp.full((shooting.guess.size, coordinates), xp.nan),
    )


@jax.jit
def _tangents(
    values: tuple[Array, Array],
    derivative: Derivative,
    parameters_dot: Parameters,
    targets_dot: list[Array],
    guess_dot: Array | None,
) -> dict[str, Array]:
    """Of a `ResultArrays`'s fields, by name.

    A chain's `guess_modes` are those of the guess once joined, which the solver's path decides.
    """
    parameters = ravel_pytree(parameters_dot)[0].astype(float)
    of_guess, coordinates = (
        derivative.guess_values @ parameters,
        jnp.zeros(derivative.guess.shape[1]),
    )
    if guess_dot is not None:
        coordinates = guess_dot.ravel() @ derivative.guess
        of_guess += jnp.nan * coordinates[0]
    inputs = jnp.concatenate([parameters, *map(jnp.ravel, targets_dot), coordinates])
    return {
        "states": derivative.states @ inputs,
        "modes": jax.jvp(to_polar, values[:1], (derivative.values @ inputs,))[1],
        "guess_modes": jax.jvp(to_polar, values[1:], (of_guess,))[1],
    }

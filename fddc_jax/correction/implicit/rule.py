"""The solver as a function that JAX can differentiate."""

import warnings
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from fddc_jax.checks import is_traced
from fddc_jax.correction import solver
from fddc_jax.correction.implicit import multiple, single
from fddc_jax.correction.multiple import MultipleShooting
from fddc_jax.correction.result import Report
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.single import SingleShooting
from fddc_jax.correction.state import Run
from fddc_jax.correction.status import Status
from fddc_jax.errors import DesignWarning

_TANGENTS: dict[type, Any] = {SingleShooting: single.tangent, MultipleShooting: multiple.tangent}
_NEAR = 1e-3  # a chain's derivative errs by up to a few times the distance from guess to answer


@eqx.filter_custom_jvp
def solve_differentiably(shooting: Shooting) -> Report:
    return Report.of(shooting, _solve(shooting))


def _solve(shooting: Shooting) -> Run:
    """Outside `jit`, a derivative shares the compiled programs of a plain call."""
    if is_traced(shooting):
        return solver.solve_as_one_program(shooting)
    with jax.core.eval_context():
        return solver.solve(shooting.on_host())


@solve_differentiably.def_jvp
def _solve_jvp(primals: Any, tangents: Any) -> Any:
    (shooting,), (dot,) = primals, tangents
    run = _solve(shooting)
    if not is_traced(run) and run.status == Status.CONVERGED:
        for line in _cautions(shooting, dot, run):
            warnings.warn(line, DesignWarning, stacklevel=2)
    moved = _TANGENTS[type(shooting)](shooting, dot, run)
    report = Report.of(shooting, run)
    return report, jax.tree.map(lambda _: None, report)._replace(**moved)


def _cautions(shooting: Shooting, dot: Shooting, run: Run) -> Iterator[str]:
    """Where differences of the call itself would not agree with the derivative."""
    answer = run.log.best
    distance = np.abs(answer.states - np.asarray(shooting.guess)).max()
    if isinstance(shooting, MultipleShooting) and distance > _NEAR:
        yield (
            f"The patchpoints moved by up to {distance:.0e}, so what the targets leave free "
            "depends on the solver's path. The derivative is that of a call that starts from the "
            "answer: give fddc.Patchpoints(result.times, result.states) as the guess."
        )
    held = (
        answer.settings.joint & ~answer.settings.survey.fitted & np.asarray(shooting.goal.targeted)
    )
    if held.any() and jax.tree.leaves((dot.model, dot.guess)):
        yield (
            "A targeted mode is measured jointly, at a frequency that this derivative holds fixed "
            'though the model and the guess would move it. With method="naff" it moves too.'
        )

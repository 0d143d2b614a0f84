"""The solver as a function that JAX can differentiate."""

from typing import Any

import equinox as eqx
import jax

from fddc_jax.checks import is_traced
from fddc_jax.correction import solver
from fddc_jax.correction.implicit import multiple, single
from fddc_jax.correction.multiple import MultipleShooting
from fddc_jax.correction.result import Report
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.single import SingleShooting
from fddc_jax.correction.state import Run

_TANGENTS: dict[type, Any] = {SingleShooting: single.tangent, MultipleShooting: multiple.tangent}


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
    moved = _TANGENTS[type(shooting)](shooting, dot, run)
    report = Report.of(shooting, run)
    return report, jax.tree.map(lambda _: None, report)._replace(**moved)

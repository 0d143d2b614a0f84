"""Runs the compiled solver from Python, a few steps at a time, to report and save as it goes."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from fddc_jax.correction.iterate import HISTORY, Iterate, Status, first_iterate
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Report
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.solver import advance
from fddc_jax.propagation.compiled import compiled

Progress = Callable[[str], None]


@compiled
def begin(shooting: Shooting) -> Iterate:
    return first_iterate(shooting)


@compiled
def _advance(shooting: Shooting, options: Options, iterate: Iterate, budget: Any) -> Any:
    iterate = advance(shooting, options, iterate, budget)
    return iterate, Report.of(iterate, shooting.goal)


def run_to_end(shooting: Shooting, options: Options) -> Iterate:
    return _advance(shooting, options, begin(shooting), np.array(2**30))[0]


def steps(
    shooting: Shooting, options: Options, iterate: Iterate, budget: int = 1
) -> Iterator[tuple[Iterate, Report]]:
    """How the run stands after every `budget` steps, until it ends."""
    while True:
        iterate, report = _advance(shooting, options, iterate, np.array(budget))
        yield iterate, jax.device_get(report)
        if report.code != Status.RUNNING:
            return


class Narrator:
    """Tells of each iteration once."""

    def __init__(self, progress: Progress | None):
        self.tell: Progress = progress or (lambda line: None)
        self._told = -1

    def tell_of(self, report: Report) -> None:
        count = int(report.iterations)
        if count != self._told:
            self._told = count
            residual, gap = report.history[min(count, HISTORY - 1)]
            gaps = f", largest gap {gap:.1e}" if len(report.states) > 1 else ""
            self.tell(f"iteration {count}: residual {residual:.1e}{gaps}")


def solve_single(shooting: Shooting, options: Options, progress: Progress | None) -> Report:
    narrator = Narrator(progress)
    for _, report in steps(shooting, options, begin(shooting), 1 if progress else 20):
        narrator.tell_of(report)
    return report

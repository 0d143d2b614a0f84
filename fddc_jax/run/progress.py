"""A line of text for each iteration."""

from collections.abc import Callable

from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.state import Run
from fddc_jax.correction.status import Status

Progress = Callable[[str], None]


class Narrator:
    def __init__(self, progress: Progress | None, shooting: Shooting):
        self._tell: Progress = progress or (lambda line: None)
        self._thin, self._told = shooting.thin, -1

    def tell_of_start(self, run: Run) -> None:
        if self._thin and run.thin:
            self._tell(f"solving on {self._thin[0].samples} of the samples first")
        if run.log.iterations:
            self._tell(f"resuming after iteration {run.log.iterations}")
            self._told = int(run.log.iterations)

    def tell_of(self, run: Run) -> None:
        """Once, when the iterate is not about to be flown again."""
        count, iterate = int(run.log.iterations), run.iterate
        if count != self._told and (run.status != Status.RUNNING or not iterate.stay):
            self._told, orbit = count, iterate.orbit
            gaps = f", largest gap {orbit.gap:.1e}" if len(orbit.states) > 1 else ""
            self._tell(f"iteration {count}: residual {iterate.progress.merit:.1e}{gaps}")

"""Checkpoints and progress."""

import jax.numpy as jnp
import numpy as np
import pytest
from independent import DRO_GUESS

import fddc_jax as fddc
from fddc_jax.correction import solver
from fddc_jax.correction.setup import set_up
from fddc_jax.run.checkpoint import Checkpoint
from fddc_jax.run.progress import Narrator

SAMPLING = fddc.Sampling(2 * fddc.YEAR, 4096)
MODES = {
    "C": fddc.Mode("x", peak=1, frequency=8.6, phase=1.0),
    "Q": fddc.Mode("x", near=1.025, amplitude=0.008, phase=2.0),
}
JOB = DRO_GUESS, SAMPLING, MODES


@pytest.mark.parametrize("stop", [0, 2, 4])
def test_a_resumed_run_takes_the_very_same_route(tmp_path, stop):
    def interrupt(line):
        if line.startswith(f"iteration {stop}:"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fddc.correct(fddc.CR3BP(), *JOB, progress=interrupt, checkpoint=tmp_path)
    lines = []
    resumed = fddc.correct(fddc.CR3BP(), *JOB, progress=lines.append, checkpoint=tmp_path)
    straight = fddc.correct(fddc.CR3BP(), *JOB)
    assert not stop or lines[0] == f"resuming after iteration {stop}"
    np.testing.assert_array_equal(resumed.state, straight.state)
    np.testing.assert_array_equal(resumed.history, straight.history)


def test_a_model_that_differs_only_later_has_its_own_checkpoint(tmp_path):
    def checkpoint(size):
        class Pushed(fddc.CR3BP):
            def vector_field(self, time, state):
                return super().vector_field(time, state).at[3].add(size * jnp.fmax(time - 5, 0))

        return Checkpoint(tmp_path, set_up(Pushed(), *JOB, None, None))

    checkpoint(1e-9).save([1.0])
    assert checkpoint(1e-9).load([0.0]) == [1.0]
    assert checkpoint(1e-4).load([0.0]) is None


def test_progress_and_history_go_on_past_256_iterations():
    shooting = set_up(fddc.CR3BP(), *JOB, None, fddc.Options(max_iterations=400))
    run, lines = solver.begin(shooting), []
    late = run._replace(log=run.log._replace(iterations=np.array(255)))
    run = solver.solve(shooting, late, Narrator(lines.append, shooting).tell_of)
    last = int(run.log.iterations)
    assert last > 257 and run.log.history[last, 0] < 1e-6 < run.log.history[257, 0]
    assert lines[-1].startswith(f"iteration {last}: residual") and "e-" in lines[-1]
    assert len({line.split()[-1] for line in lines}) > 3

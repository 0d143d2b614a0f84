import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fddc_jax as fddc
from fddc_jax.correction.modes import as_goal
from fddc_jax.correction.tracking import Expectation, Spectrometer

TURN = 2 * np.pi * np.arange(1001) / 1001


@jax.jit
def largest_peak(signal):
    goal = as_goal({"S": fddc.Mode("z", peak=1)})
    afresh = Expectation(jnp.array([True]), *jnp.zeros((6, 1)))
    meter = Spectrometer(("z",), (0,), "naff", 1, 8)
    return meter.look(signal[None], 1.0, goal, afresh)[0].values[0, 0]


@pytest.mark.parametrize(
    ("slow", "expected"),
    [(0.4 * (TURN - np.pi) ** 2, 200.3), (3 * np.cos(0.8 * TURN + 1), 0.8)],
    ids=["a drift", "a slow mode"],
)
def test_a_drift_does_not_rank_first_but_a_large_slow_mode_does(slow, expected):
    assert largest_peak(np.cos(200.3 * TURN) + slow) == pytest.approx(expected, abs=1e-6)

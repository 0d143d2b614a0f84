"""Targets read from known orbits, over spans too short to resolve the lines beside the modes."""

import independent
import numpy as np
import pytest

import fddc_jax as fddc

# The slice through its guess folds before it reaches the targets.
FOLDED_SLICE = """
model = { kind = "ephemeris", epoch = 2460067.0 }
sampling = { span = "2 yr", samples = 16384 }
guess.state = [
    -0.0142747963057, -0.0029880979949, -0.0183538389189,
    0.3655279263878, -0.4586727728766, -0.1575096058941,
]
modes.S = { signal = "z", peak = 1, frequency = 45.563169917, phase = -2.3832873644 }
modes.M = { signal = "x", near = 1.0172222, frequency = 1.0196094715, phase = -0.0384141313 }
modes.L = { signal = "z", near = 0.0252691 }
"""
# Mode L is as large as the node's line, at half its frequency.
CROWDED_MODE = """
model = { kind = "ephemeris", epoch = 2458967.0 }
sampling = { span = "4 yr", samples = 16384 }
guess.state = [
    0.0250486608368, 0.0211478053664, -0.0190876153012,
    -0.1768163901932, 0.4283341482963, -0.0891009557986,
]
modes.S = { signal = "z", peak = 1, frequency = 22.403826628, phase = 2.106899623 }
modes.M = { signal = "x", near = 1.0470555, frequency = 1.043618105, phase = 0.3975950165 }
modes.L = { signal = "z", near = 0.0846044, amplitude = 0.0010112527 }
"""
COMMON = """
guess.frame = "inertial"
solver = { refinement = "naff" }
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fddc_jax.DesignWarning")
@pytest.mark.parametrize("text", [FOLDED_SLICE, CROWDED_MODE], ids=["folded", "crowded"])
def test_the_targets_are_reached_by_a_detour(text):
    problem = fddc.parse_problem(text + COMMON)
    solution = fddc.solve(problem)
    found = solution.satellite()
    assert found.status == "converged" and found.iterations < 40
    sampling = fddc.Sampling(problem.span, problem.samples)
    model = fddc.EphemerisModel(2451545 + problem.model.epoch_et / 86400, sampling.span)
    z = np.asarray(fddc.propagate(model, found.states[0], sampling).signal("z"))
    frequency = independent.peaks(z, sampling.step, 1)[0][0]
    assert frequency == pytest.approx(found.targets["S"]["frequency"], abs=1e-6)

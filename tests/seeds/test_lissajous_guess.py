import numpy as np
import pytest

import fddc_jax as fddc
from fddc_jax.mission.guesses import build_guess
from fddc_jax.mission.setup import build_model, build_modes

HEAD = """
[model]
kind = "cr3bp"
[sampling]
span = 40
samples = 4096
[guess]
"""
GUESS = 'family = "lissajous-l2"\nx_amplitude = 0.01\nz_amplitude = 0.02\n'


def test_it_becomes_patchpoints_at_the_phases_asked_for():
    modes = '[modes.C]\nkind = "orbit"\nphase = 1\n[modes.V]\nkind = "vertical"\nphase = 2\n'
    problem = fddc.parse_problem(HEAD + GUESS + "x_phase = 0.5\n" + modes)
    start = build_guess(problem, build_model(problem), problem.satellites[0])
    orbit = fddc.lissajous_orbit("lissajous-l2", x_amplitude=0.01, z_amplitude=0.02)
    assert "unstable" in start.reason and np.diff(start.guess.times).max() < orbit.period / 4
    expected = orbit.states(start.guess.times, x_phase=0.5, z_phase=2)
    np.testing.assert_allclose(start.guess.states, expected, rtol=0, atol=1e-14)
    picked = build_modes(problem.satellites[0]).values()
    assert [(mode.signal, mode.peak) for mode in picked] == [("x", 1), ("z", 1)]


@pytest.mark.parametrize(
    ("guess", "cause"),
    [
        (GUESS + "period = 3", "guess.period does not suit lissajous-l2"),
        ('family = "dro"\nperiod = 3\nz_phase = 1', "guess.z_phase does not suit dro"),
        ('family = "lissajous-l1"\nx_amplitude = 0.01', "z_amplitude"),
        ('family = "vertical"\nperiod = 3', "Choose from dro, .*vertical-l1.*lissajous-l3"),
    ],
)
def test_keys_must_suit_the_family(guess, cause):
    with pytest.raises(fddc.InputError, match=cause):
        fddc.parse_problem(HEAD + guess)

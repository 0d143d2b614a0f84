"""Targets hold of the orbit's own modes, not of blends or forced lines."""

import independent
import numpy as np
import pytest
from independent import DRO_GUESS, EPOCH, TIME_S, angle_between

import fddc_jax as fddc
from fddc_jax import Mode
from fddc_jax.propagation.trajectory import states_at

SYNODIC, ANOMALISTIC, ANNUAL = (
    2 * np.pi * TIME_S / 86400 / np.array([29.530589, 27.55455, 365.2596])
)
HALO = fddc.Sampling(12 * fddc.YEAR, 32768)
DRO = fddc.Sampling(20 * fddc.YEAR, 65536)


def correct_halo(sampling, method=None, epoch=EPOCH, **targets):
    model = fddc.EphemerisModel(epoch, sampling.span)
    guess = fddc.patchpoints(model, fddc.periodic_orbit("halo-l2-south", resonance="9:2"), sampling)
    modes = {"C": Mode("x", peak=1, phase=0.0), "Q": Mode("x", near=0.5425, **targets)}
    return model, fddc.correct(model, guess, sampling, modes, method=method)


def free_mode(model, result, sampling=HALO):
    """By least squares in time, with the two forced lines beside it."""
    times = np.arange(sampling.samples) * sampling.step
    states = states_at(model, result.times, result.states, times)
    x = np.asarray(fddc.convert(model, states, "model", "rotating", times))[:, 0]
    beat = independent.peaks(x, sampling.step, 1)[0, 0] - 4 * SYNODIC
    lines = [float(result.modes["Q"].frequency), ANOMALISTIC - beat, beat + ANNUAL]
    angles, weights = np.outer(times, lines), np.kaiser(len(times), 11) ** 0.5
    columns = np.column_stack([np.cos(angles), -np.sin(angles), np.ones_like(times)])
    fit = np.linalg.lstsq(columns * weights[:, None], x * weights)[0]
    return fit[0] + 1j * fit[3]


def test_a_crowded_mode_has_its_targets_in_the_flown_orbit():
    model, result = correct_halo(HALO, amplitude=1e-4, phase=2.0)
    assert (result.status, result.modes["Q"].measure) == ("converged", "joint")
    assert result.modes["Q"].frequency == pytest.approx(0.5410, abs=3e-4)
    found = free_mode(model, result)
    assert abs(found) == pytest.approx(1e-4, rel=0.01)
    assert angle_between(np.angle(found), 2.0) < 0.04  # a forced line is only 0.57 bins away


@pytest.mark.slow
def test_a_crowded_modes_neighbours_are_the_forced_lines_at_another_epoch():
    sampling = fddc.Sampling(20 * fddc.YEAR, 65536)
    model, result = correct_halo(sampling, epoch="2024-10-01", amplitude=6e-5, phase=np.pi)
    assert result.converged
    found = free_mode(model, result, sampling)
    assert abs(found) == pytest.approx(6e-5, rel=0.01)
    assert angle_between(np.angle(found), np.pi) < 0.01


def test_a_removed_mode_is_gone_and_not_cancelled():
    model, result = correct_halo(HALO, amplitude=0)
    assert result.status == "converged" and result.guess_modes["Q"].amplitude > 3e-5
    assert abs(free_mode(model, result)) < 2e-6


def test_a_named_refiner_is_obeyed_and_told_of_the_blend():
    _, result = correct_halo(fddc.Sampling(2 * fddc.YEAR, 32768), "naff", amplitude=3e-4, phase=3.0)
    assert (result.status, result.modes["Q"].measure) == ("converged", "naff")
    assert any("blended" in warning and "joint" in warning for warning in result.warnings)


def correct_dro(**modes):
    model = fddc.EphemerisModel(EPOCH, DRO.span)
    return fddc.correct(model, fddc.convert(model, DRO_GUESS, "rotating", "model"), DRO, modes)


def test_a_frequency_locks_to_the_sun_or_to_another_mode():
    wobble = Mode("x", near=1.025, amplitude=0.01)
    result = correct_dro(C=Mode("x", peak=1, frequency={"synodic": 9.4}), Q=wobble)
    assert result.converged and result.modes["C"].frequency == pytest.approx(9.4 * SYNODIC)
    result = correct_dro(C=Mode("x", peak=1, frequency={"Q": 7.5, "synodic": 1}), Q=wobble)
    main, own = (float(mode.frequency) for mode in result.modes.values())
    assert result.converged and main == pytest.approx(7.5 * own + SYNODIC, abs=1e-6)
    assert result.modes["C"].measure == "naff"


@pytest.mark.parametrize(
    ("target", "complaint"),
    [
        ({"near": 0.9915, "amplitude": 0}, "forced line anomalistic"),
        ({"near": 1.8504, "phase": 1.0}, "forced line 2 synodic"),
        ({"near": 1.025, "frequency": ANOMALISTIC}, "1 anomalistic, a forced line"),
        ({"near": 1.025, "frequency": {"draconic": 1}}, "1 draconic, a forced line"),
        ({"near": 1.025, "frequency": {"Q": 0.5}}, "circle"),
    ],
)
def test_a_target_that_no_state_can_meet_is_refused(target, complaint):
    with pytest.raises(fddc.InputError, match=complaint):
        correct_dro(C=Mode("x", peak=1), Q=Mode("x", **target))

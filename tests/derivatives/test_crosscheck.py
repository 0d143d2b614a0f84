"""`sensitivities`: autodiff against the paper's appendices, and both against differences."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ephemeris_cache
import fddc_jax as fddc
from fddc_jax.sensitivity import fields
from fddc_jax.sensitivity.survey import build_survey
from fddc_jax.sensitivity.variational import transition_matrices


def off_by(array, reference):
    axes = tuple(range(2, reference.ndim))
    return np.abs(array - reference).max(axes) / np.abs(reference).max(axes)


@pytest.mark.parametrize("method", ["naff", "collocation"])
def test_the_three_columns_agree(model, state, method):
    sampling = fddc.Sampling(fddc.YEAR / 2, 4096)
    check = fddc.sensitivities(model, state, sampling, method=method)
    assert check.autodiff.shape == (2, 3, 6) and np.abs(check.autodiff).min() > 0
    assert off_by(check.analytic, check.autodiff).max() < 1e-8
    assert off_by(check.finite_difference, check.autodiff).max() < 1e-4
    for reported, array in (
        (check.analytic_error, check.analytic),
        (check.finite_difference_error, check.finite_difference),
    ):
        np.testing.assert_allclose(reported, off_by(array, check.autodiff), rtol=1e-3)


@pytest.mark.parametrize("method", ["naff", "collocation"])
def test_over_years_rounding_shows_only_in_the_phase_at_time_zero(model, state, sampling, method):
    check = fddc.sensitivities(model, state, sampling, method=method)
    to_middle = np.array([[1, 0, 0], [0, 1, 0], [sampling.span / 2, 0, 1]])
    assert off_by(to_middle @ check.analytic, to_middle @ check.autodiff).max() < 1e-8
    assert ("mid-span" in repr(check)) == (check.analytic_error.max() > 1e-8)
    direct = fddc.propagate(model, state, sampling).signal("x")
    direct = fddc.analyze(direct, sampling.step, 2, method)
    np.testing.assert_allclose(check.peaks.frequency, direct.frequency, rtol=1e-11)


def test_a_wrong_partial_is_caught(monkeypatch, dro, sampling):
    gravity = fields._gravity
    skew = np.array([1.0] + [1 + 1e-9] * 6)[:, None]
    monkeypatch.setattr(fields, "_gravity", lambda *given: gravity(*given) * skew)
    check = fddc.sensitivities(fddc.CR3BP(), dro, sampling)
    assert check.analytic_error[0].min() > 1e-8 and "mid-span" not in repr(check)


def independent_rate(model):
    """Newton's law about the Moon from SPICE, or the textbook CR3BP. Takes complex states."""
    constants, mu = model.constants, float(model.mu)

    def pull(gm, towards):
        return gm * towards / np.sum(towards**2, axis=0) ** 1.5

    def rotating(time, y):
        earth, moon = (np.array([[x], [0], [0]]) - y[:3] for x in (-mu, 1 - mu))
        frame = np.array([y[0] + 2 * y[4], y[1] - 2 * y[3], 0 * y[2]])
        return np.concatenate([y[3:], frame + pull(1 - mu, earth) + pull(mu, moon)])

    def inertial(time, y):
        acceleration = pull(mu, -y[:3])
        sun = mu * constants.gm_sun_km3_s2 / constants.gm_moon_km3_s2
        for name, gm in ("earth", 1 - mu), ("sun", sun):
            km = ephemeris_cache.body_states(name, [model.epoch_et + time * constants.time_s])
            body = km.T[:3] / constants.length_km
            acceleration = acceleration + pull(gm, body - y[:3]) - pull(gm, body)
        return np.concatenate([y[3:], acceleration])

    return rotating if isinstance(model, fddc.CR3BP) else inertial


def test_the_transition_matrix_matches_an_adaptive_complex_step_flight(model, state, sampling):
    survey, states = build_survey(model, state, sampling, "x", 2, "naff")
    ours = transition_matrices(
        fields.field_of(model), survey.sample(states), sampling.step, survey.edges
    )
    rate, last = independent_rate(model), 60  # three and a half revolutions
    flown = solve_ivp(
        lambda time, y: rate(time, y.reshape(6, 6)).ravel(),
        (0, last * sampling.step),
        (state[:, None] + 1e-30j * np.eye(6)).ravel(),
        method="DOP853",
        rtol=1e-13,
        atol=1e-15,
    )
    theirs = flown.y[:, -1].reshape(6, 6).imag / 1e-30
    assert np.abs(ours[last] - theirs).max() < 1e-9 * np.abs(theirs).max()


def test_each_coordinate_has_its_partials_through_the_frame(model, state):
    times = np.random.default_rng(1).uniform(0, 100, 5)
    origin = fddc.convert(model, np.zeros((5, 6)), "model", "rotating", times)
    for component, unit in enumerate(np.eye(6)[:3]):
        moved = fddc.convert(model, np.tile(unit, (5, 1)), "model", "rotating", times) - origin
        for axis in range(3):
            partials = fields.field_of(model).coordinate_partials(times, axis)
            np.testing.assert_allclose(partials[component], moved[:, axis], atol=1e-13)


def test_every_patchpoint_of_an_unstable_orbit():
    """Appendix C, with segments of uneven lengths and the last patchpoint included."""
    sampling = fddc.Sampling(fddc.YEAR / 2, 4096)
    model = fddc.EphemerisModel("2024-09-23 TDB", 2 * fddc.YEAR)
    orbit = fddc.periodic_orbit("halo-l2-south", resonance="9:2")
    guess = fddc.patchpoints(model, orbit, sampling)
    check = fddc.sensitivities(model, guess, sampling, signal="z")
    assert check.autodiff.shape == check.analytic.shape == (2, 3, len(guess.times), 6)
    assert check.finite_difference.shape == (2, 3, 3, 6)
    each = np.abs(check.analytic - check.autodiff).max(3) / np.abs(check.autodiff).max(3)
    assert each.max() < 1e-8
    assert off_by(check.finite_difference, check.autodiff[:, :, check.checked]).max() < 1e-5
    assert any(f"[{number}]" in repr(check) for number in check.checked)


def test_a_signal_of_your_own_gets_two_columns_and_a_reason(dro, sampling):
    check = fddc.sensitivities(fddc.CR3BP(), dro, sampling, signal=lambda state: state[4])
    assert check.analytic is None and check.analytic_error is None
    assert check.finite_difference_error[:, :2].max() < 1e-4
    assert "n/a" in repr(check) and "No analytic column" in check._repr_html_()


def test_a_subclass_does_not_borrow_its_parents_partials():
    class Perturbed(fddc.CR3BP):
        pass

    assert fields.field_of(Perturbed()) is None


def test_the_table_shows_the_numbers_and_escapes_its_notes(dro, sampling):
    check = fddc.sensitivities(fddc.CR3BP(), dro, sampling)
    largest = max(check.autodiff[1, 2], key=abs)
    assert f"{largest:.10e}" in repr(check) and f"{largest:.10e}" in check._repr_html_()
    assert check._repr_html_().count("<tr>") == 7
    assert "<b>" not in dataclasses.replace(check, notes=("<b>",))._repr_html_()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state": [1, 2, 3]}, "shape"),
        ({"state": [0.988, 0, 0, 0, 0, 0]}, "inside the Moon"),
        ({"state": fddc.Patchpoints([0, 1], np.ones((3, 6)))}, "n times"),
        ({"state": fddc.Patchpoints([0], np.ones((1, 6))), "sampling": 3}, "sampling"),
        ({"model": "cr3bp"}, "model"),
        ({"sampling": 4096}, "sampling"),
        ({"signal": "w"}, "signal"),
        ({"peaks": 0}, "peaks"),
        ({"method": "fft"}, "method"),
    ],
)
def test_bad_input_is_named(dro, sampling, change, message):
    with pytest.raises(fddc.InputError, match=message):
        fddc.sensitivities(**{"model": fddc.CR3BP(), "state": dro, "sampling": sampling} | change)


def test_tracing_is_refused_with_the_remedy(dro, sampling):
    with pytest.raises(fddc.InputError, match="outside jit"):
        jax.jit(lambda state: fddc.sensitivities(fddc.CR3BP(), state, sampling).autodiff)(dro)

import numpy as np
import pytest
from independent import DRO_GUESS, angle_between

import fddc_jax as fddc
from fddc_jax import Mode, Satellite

MODEL = fddc.CR3BP()
SAMPLING = fddc.Sampling(2 * fddc.YEAR, 4096)
MODES = {"C": Mode("x", peak=1, frequency=8.6), "Q": Mode("x", near=1.025)}


def follower(name, leader, offset=1.0, state=DRO_GUESS):
    return Satellite(name, state, relative_to=leader, phase_offsets={"C": offset})


def test_offsets_follow_a_chain_given_in_any_order():
    satellites = [follower("c", "b", 2.5), follower("b", "a", -1.0), Satellite("a", DRO_GUESS)]
    results = fddc.correct_constellation(MODEL, satellites, SAMPLING, MODES)
    assert list(results) == ["c", "b", "a"]
    assert {result.status for result in results.values()} == {"converged"}
    c, b, a = (result.modes["C"].phase for result in results.values())
    assert (angle_between([b - a, c - b], [-1.0, 2.5]) <= 1e-8).all()


def test_a_failed_reference_fails_its_followers_alone():
    satellites = [
        Satellite("a", [0.97, 0, 0, 0, 0.05, 0]),
        follower("b", "a"),
        Satellite("c", DRO_GUESS),
    ]
    results = fddc.correct_constellation(MODEL, satellites, SAMPLING, MODES)
    assert [r.status for r in results.values()] == ["impact", "reference-failed", "converged"]
    np.testing.assert_array_equal(results["b"].state, DRO_GUESS)


@pytest.mark.parametrize(
    ("others", "complaint"),
    [
        ([Satellite("a", DRO_GUESS)], "Duplicate"),
        ([follower("b", "z")], "unknown satellite"),
        ([follower("b", "c"), follower("c", "b")], "cycle"),
        ([Satellite("b", DRO_GUESS, relative_to="a", phase_offsets={"Z": 1})], "unknown mode"),
        ([follower("b", "a", state=[0.988, 0, 0, 0, 0, 0])], "'b'.*inside the Moon"),
    ],
)
def test_mistakes_are_refused_before_any_work(others, complaint):
    lines = []
    with pytest.raises(fddc.InputError, match=complaint):
        fddc.correct_constellation(
            MODEL, [Satellite("a", DRO_GUESS), *others], SAMPLING, MODES, progress=lines.append
        )
    assert not lines


def test_the_layout_is_the_papers_with_the_sign_of_m_put_right():
    first = fddc.frozen_orbit(10000 * fddc.KM, np.pi / 4, mean_anomaly=np.pi)
    laid = fddc.lay_out(MODEL, first, 3, 3)
    elements = fddc.to_elements(MODEL, np.array([one.state for one in laid]))
    assert (angle_between(elements.raan, np.radians([0, 120, 240])) < 1e-12).all()
    assert (angle_between(elements.mean_anomaly, np.radians([180, 300, 60])) < 1e-12).all()
    assert laid[1].phase_offsets == pytest.approx({"S": np.radians(120), "M": np.radians(-120)})
    with pytest.raises(fddc.InputError, match="multiple"):
        fddc.lay_out(MODEL, first, 7, 3)


def test_a_walker_pattern_in_the_averaged_model_keeps_its_elements():
    model, sampling = fddc.AveragedModel(), fddc.Sampling(fddc.YEAR, 4096)
    first = fddc.frozen_orbit(9000 * fddc.KM, np.radians(50))
    short, medium, _ = fddc.averaged_frequencies(first)
    modes = {"S": Mode("z", peak=1, frequency=1.001 * short), "M": Mode("x", near=medium)}
    results = fddc.correct_constellation(model, fddc.lay_out(model, first, 4, 2), sampling, modes)
    assert {result.status for result in results.values()} == {"converged"}
    elements = fddc.to_elements(model, np.array([result.state for result in results.values()]))
    assert (angle_between(elements.raan - elements.raan[0], [0, 0, np.pi, np.pi]) < 0.01).all()
    turned = elements.mean_anomaly - elements.mean_anomaly[0]
    assert (angle_between(turned, np.radians([0, 180, 90, 270])) < 0.01).all()
    np.testing.assert_allclose(elements.a, first.a * 1.001 ** (-2 / 3), rtol=1e-4)

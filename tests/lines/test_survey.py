"""Signals and tangents are planted, so that the right answer is known."""

import jax
import numpy as np
import pytest
import scipy.linalg

import fddc_jax as fddc
from fddc_jax.lines import remarks
from fddc_jax.lines.survey import Flown, Wanted, joint_values, survey
from fddc_jax.lines.tangents import neighbouring_orbits

FORCING = fddc.Constants().forcing
SYNODIC, ANOMALISTIC, DRACONIC, ANNUAL = FORCING.values()
C = 4.5 * SYNODIC + 2e-4
FORCED = C - 4 * SYNODIC + ANNUAL
run = jax.jit(survey)


@pytest.fixture
def look(plant, window):
    def look(years, mode, lines, near=None, found=None):
        """Survey a large mode C and a small one. Rows are (frequency, amplitude, phase)."""
        width = 2 * np.pi / (years * fddc.YEAR)
        count = int(window.count)

        def signal(*rows):
            return plant([(frequency / width, size, phase) for frequency, size, phase in rows])

        along, time = signal((C, 1, 2.0)), np.linspace(0, 1e3, count)
        columns = [signal((mode[0], 1, phase)) for phase in (0, 1)] + [along, along * time]
        tangents = np.column_stack(columns) @ np.random.default_rng(0).normal(size=(4, 6))
        signals = window.pad(np.array([signal((C, 0.015, 0.4), mode, *lines)] * 2))
        flown = Flown(signals, np.array([[tangents]] * 2), np.eye(6)[None], np.array([[0, count]]))
        near = near or mode[0] + 0.4 * width
        values = np.array([[C + 0.02 * width, 0.015, 0], [found or near, 1e-4, 0]])
        wanted = Wanted(np.array([0, near]), np.array([np.inf, 1e-5]), np.array([True, False]))
        return *jax.device_get(run(flown, window, width, FORCING, values, wanted)), signals, width

    return look


@pytest.mark.parametrize("seed", range(20))
def test_a_mode_is_recovered_from_beside_forced_lines(seed, look):
    rng, width = np.random.default_rng(seed), 2 * np.pi / (10 * fddc.YEAR)
    frequency = FORCED + rng.uniform(0.5, 3) * width
    size, phase = rng.choice([0, 5e-5, 2e-4]), rng.uniform(-3, 3)
    places = FORCED, ANOMALISTIC + 4 * SYNODIC - C
    lines = [(place, rng.uniform(5e-5, 2e-4), rng.uniform(-3, 3)) for place in places]
    _, values, *_ = look(10, (frequency, size, phase), lines)
    assert values[:, 0] == pytest.approx([C, frequency], abs=1e-3 * width)
    assert values[1, 1] + 1j * values[1, 2] == pytest.approx(size * np.exp(1j * phase), abs=1e-6)


def test_the_held_survey_gives_the_same_values(look, window):
    seen, values, signals, width = look(10, (FORCED + 0.008, 1e-4, 1.0), [(FORCED, 1e-4, 0.0)])
    assert seen.fitted.tolist() == [True, False]
    again = jax.jit(joint_values)(signals, window, width, seen)
    np.testing.assert_allclose(again, values, rtol=0, atol=1e-13)
    assert not remarks.unresolved(seen, "CQ", FORCING, [0.015, 1e-4], fddc.YEAR)


def test_a_line_too_near_is_named_with_the_span_that_would_separate_it(look):
    seen, *_ = look(5, (FORCED + 0.003, 1e-4, 1.0), [(FORCED, 1e-4, 0.0)])
    remark = remarks.unresolved(seen, "CQ", FORCING, [0.015, 1e-4], fddc.YEAR)["Q"]
    assert "C + annual - 4 synodic, perhaps as large as 1e-04" in remark
    assert f"{np.ceil(np.pi / 0.003 / fddc.YEAR):.0f} years" in remark


def test_a_forced_line_is_told_from_the_free_mode_nearby(look):
    mode, lines = (1.04, 1e-4, 1.0), [(ANOMALISTIC, 5e-4, 0.0)]
    seen, _, _, width = look(10, mode, lines, near=0.992, found=ANOMALISTIC)
    assert "forced line anomalistic" in remarks.forced(seen, 1, "CQ", FORCING, width)
    seen, values, *_ = look(10, mode, lines, near=1.03, found=ANOMALISTIC)
    assert seen.free.all() and values[1, 0] == pytest.approx(1.04, abs=1e-5)


def test_neighbouring_orbits_span_the_null_space_of_an_unstable_chain():
    rng = np.random.default_rng(3)
    transitions = np.diag([3, 1 / 3, 1, 1, 1, 1]) + 0.05 * rng.normal(size=(60, 6, 6))
    equations = np.pad(scipy.linalg.block_diag(*transitions[:-1]), [(0, 0), (0, 6)])
    null = scipy.linalg.null_space(equations - np.eye(354, 360, 6))
    ours = np.asarray(neighbouring_orbits(transitions)).reshape(360, 6)
    np.testing.assert_allclose(ours @ ours.T, null @ null.T, atol=1e-12)

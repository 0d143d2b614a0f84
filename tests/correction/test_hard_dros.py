"""Targets read from known orbits. Their frequencies are not given, and so show which was found."""

import pytest

import fddc_jax as fddc

# Its guess lies across the 23:7 resonance, and so does the answer on the shortest span.
BEYOND_A_RESONANCE = """
model = { kind = "cr3bp" }
guess = { frame = "rotating", state = [1.07001147, 0.10166504, 0, 0.29497564, -0.29707036, 0] }
modes.C = { signal = "x", peak = 1, amplitude = 0.11249371068, phase = 1.75457335 }
modes.Q = { signal = "x", near = 0.928, amplitude = 0.04219632207, phase = -0.87008938 }
"""
# Its guess escapes, and mode Q passes through zero on the way.
THROUGH_ZERO = """
model = { kind = "ephemeris", epoch = 2464278.4 }
guess.frame = "inertial"
guess.state = [
    -0.09707531660298, -0.07512510698410, -0.02374218986920,
    -0.22280536428272, 0.23249869229477, 0.08035587399657,
]
modes.C = { signal = "x", peak = 1, amplitude = 0.11291548156, phase = 2.48248108 }
modes.Q = { signal = "x", near = 0.94066, amplitude = 0.00762375934, phase = -1.50689943 }
"""
COMMON = """
sampling = { span = "10 yr", samples = 16384 }
shooting = { kind = "single" }
solver = { refinement = "naff" }
"""


@pytest.mark.filterwarnings("ignore::fddc_jax.DesignWarning")
@pytest.mark.parametrize(
    "problem, frequencies",
    [(BEYOND_A_RESONANCE, [3.302548, 1.006211]), (THROUGH_ZERO, [3.545401, 0.944303])],
    ids=["beyond a resonance", "through zero"],
)
@pytest.mark.slow
def test_the_orbit_that_set_the_amplitudes_is_found(problem, frequencies):
    found = fddc.solve(fddc.parse_problem(problem + COMMON)).satellite()
    assert found.status == "converged"
    assert [found.modes[name].frequency for name in "CQ"] == pytest.approx(frequencies, abs=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fddc_jax.DesignWarning")
def test_a_chaotic_dro_keeps_its_phase_as_its_gaps_close():
    """Beside the Sun's 2:1 resonance, where no orbit has a clean peak."""
    problem = """
    model = { kind = "ephemeris", epoch = "2024-10-19" }
    sampling = { span = "10 yr" }
    guess = { family = "dro", period = "15.07 day" }
    shooting = { kind = "multiple" }
    modes.C = { kind = "orbit", period = "15.07 day", phase = 1.668 }
    """
    found = fddc.solve(fddc.parse_problem(problem)).satellite()
    assert (found.status, found.modes["C"].measure) == ("converged", "naff")
    assert found.modes["C"].phase == pytest.approx(1.668, abs=1e-8)
    assert any("mode C" in warning for warning in found.warnings)

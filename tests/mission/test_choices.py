"""Problems that name an orbit, and leave the rest to the solver."""

import json
import re

import independent
import numpy as np
import pytest
from independent import EPOCH, angle_between

import fddc_jax as fddc
from fddc_jax import Mode
from fddc_jax.cli.main import main
from fddc_jax.io.choices import describe
from fddc_jax.mission.samples import with_samples
from fddc_jax.run import open_gaps

SHORT = fddc.Sampling(2 * fddc.YEAR, 4096)
DRO = """
[model]
kind = "cr3bp"
[sampling]
span = "2 yr"
[guess]
family = "dro"
period = "3.2 day"
[modes.C]
kind = "orbit"
period = "3.15 day"
[modes.Q]
kind = "centre"
amplitude = "3000 km"
"""
HALO = f"""
[model]
kind = "ephemeris"
epoch = "{EPOCH}"
[sampling]
span = "2 yr"
samples = 32768
[guess]
family = "halo-l2-south"
resonance = "9:2"
"""


def test_the_command_chooses_records_and_prints(tmp_path, capsys):
    (tmp_path / "dro.toml").write_text(DRO)
    assert main(["correct", str(tmp_path / "dro.toml"), "--out", str(tmp_path), "--no-plots"]) == 0
    solution = fddc.load_solution(tmp_path)
    choices = solution.satellite().choices
    assert choices["samples"] == solution.problem.samples == 4096
    assert choices["shooting"] == "single"
    assert choices["modes"]["C"] == {"signal": "x", "peak": 1}
    printed = capsys.readouterr().out
    assert len(describe(choices)) == printed.count("chosen: ") == 4
    assert json.loads(solution.to_json())["format"] == 2

    x = fddc.propagate(fddc.CR3BP(), solution.satellite().states[0], SHORT).signal("x")
    found = independent.peaks(x, SHORT.step, 3)
    assert found[0, 0] == pytest.approx(2 * np.pi / (3.15 * fddc.DAY), abs=1e-8)
    swing = independent.nearest(found, choices["modes"]["Q"]["near"])
    assert swing[1] == pytest.approx(3000 * fddc.KM, rel=1e-6)


def test_what_is_given_is_obeyed():
    text = DRO.replace('"2 yr"', '"2 yr"\nsamples = 4000').replace('"orbit"', '"orbit"\npeak = 1')
    text = text.replace('"centre"', '"centre"\nsignal = "x"\nnear = 1.03')
    solution = fddc.solve(fddc.parse_problem(text + '[shooting]\nkind = "single"'))
    assert solution.status == "converged" and solution.problem.samples == 4000
    assert solution.satellite().choices == {"modes": {"C": {"signal": "x"}}}


def test_a_kind_finds_the_frequency_of_the_monodromy_matrix():
    orbit = fddc.periodic_orbit("dro", period=3.2 * fddc.DAY)
    modes = {"C": Mode(kind="orbit", period=orbit.period), "Q": Mode(kind="centre", amplitude=1e-3)}
    result = fddc.correct(fddc.CR3BP(), orbit.state, SHORT, modes)
    assert result.status == "converged"
    turn = float(result.modes["Q"].frequency) * orbit.period
    assert angle_between(np.angle(orbit.eigenvalues), turn).min() < 1e-3


def test_a_kind_that_the_orbit_lacks_is_refused_with_those_that_it_has():
    with pytest.raises(fddc.InputError, match=r"modes\.Q\.kind is 'swing'.*orbit.*centre.*vert"):
        fddc.solve(fddc.parse_problem(DRO.replace("centre", "swing")))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({}, "signal is missing.*orbit"),
        ({"kind": "wobble"}, "orbit, centre, vertical, node, swing"),
        ({"kind": "orbit", "period": 1.0, "frequency": 1.0}, "both frequency and period"),
        ({"kind": "orbit", "period": -1.0}, "above 0"),
    ],
)
def test_a_bad_mode_is_refused(arguments, complaint):
    with pytest.raises(fddc.InputError, match=complaint):
        Mode(**arguments)


def test_a_brief_perilune_gets_more_samples():
    halo = with_samples(fddc.parse_problem(HALO.replace("samples = 32768", "")))
    assert halo.samples >= 8 * with_samples(fddc.parse_problem(DRO)).samples


def test_an_unstable_orbit_gets_patchpoints():
    satellite = fddc.solve(fddc.parse_problem(HALO)).satellite()
    assert satellite.status == "converged"
    assert satellite.choices["shooting"] == "multiple" and "unstable" in satellite.choices["reason"]
    times, states = satellite.times, satellite.states
    assert len(times) == satellite.choices["patchpoints"] and not satellite.warnings
    end = independent.fly(independent.ephemeris(*times[200:202]), states[200], times[200:202])
    assert np.linalg.norm(end[-1] - states[201]) < 1e-9


def test_a_far_amplitude_moves_the_guess_along_its_family():
    problem = """
    model = { kind = "ephemeris", epoch = "2027-03-01" }
    sampling = { span = "1 yr", samples = 4096 }
    guess = { family = "halo-l2-south", period = "14 day" }
    modes.C = { signal = "z", peak = 1, amplitude = "18000 km" }
    """
    satellite = fddc.solve(fddc.parse_problem(problem)).satellite()
    assert satellite.status == "converged"
    model = fddc.EphemerisModel("2027-03-01", fddc.YEAR)
    z = fddc.convert(model, satellite.states, "model", "rotating", satellite.times)[:, 2]
    assert np.sqrt(2) * np.std(z) / fddc.KM == pytest.approx(
        18000, rel=0.05
    )  # the guess has 39,000


def test_given_patchpoints_are_placed_again_for_an_amplitude():
    given, wanted = (fddc.periodic_orbit("dro", period=days * fddc.DAY) for days in (11, 12))
    x = wanted.states(np.arange(64) * wanted.period / 64)[:, 0]
    modes = {"C": fddc.Mode("x", peak=1, amplitude=abs(np.fft.rfft(x)[1]) / 32)}
    model, sampling, lines = fddc.CR3BP(), fddc.Sampling(4 * fddc.YEAR, 4096), []
    guess = fddc.patchpoints(model, given, sampling)
    result = fddc.correct(model, guess, sampling, modes, progress=lines.append)
    assert result.status == "converged" and "another period" in "".join(lines)
    assert 2 * np.pi / result.modes["C"].frequency == pytest.approx(wanted.period, rel=1e-5)


def test_an_answer_far_from_the_named_orbit_is_warned_of():
    text = HALO.replace("halo-l2-south", "short-period-l4").replace("32768", "4096")
    problem = fddc.parse_problem(text.replace('resonance = "9:2"', 'period = "28.4 day"'))
    satellite = fddc.solve(problem).satellite()
    assert satellite.status == "converged" and "strays up to" in satellite.warnings[0]


def mean_days(model, satellite):
    x, y = fddc.convert(model, satellite.states, "model", "rotating", satellite.times)[:, :2].T
    angle = np.unwrap(np.arctan2(y, x - 1 + float(model.mu)))
    return 2 * np.pi / abs(np.polyfit(satellite.times, angle, 1)[0]) / fddc.DAY


def test_a_dro_beside_a_resonance_is_moved_and_the_new_period_is_told():
    text = HALO.replace("halo-l2-south", "dro").replace('resonance = "9:2"', 'period = "20 day"')
    satellite = fddc.solve(fddc.parse_problem(text.replace("32768", "4096"))).satellite()
    assert satellite.status == "converged"
    told = float(re.search(r"period was moved to ([\d.]+) days", satellite.choices["reason"])[1])
    assert 19.6 < told < 19.8  # 3:2 with the synodic month is 19.69
    assert mean_days(fddc.EphemerisModel(EPOCH, SHORT.span), satellite) == pytest.approx(told, 5e-3)


def test_a_stable_orbit_whose_gaps_stay_open_is_flown_in_one_piece():
    problem = """
    model = { kind = "ephemeris", epoch = "2027-03-01" }
    sampling = { span = "10 yr" }
    guess = { family = "dro", period = "6 day" }
    """
    satellite = fddc.solve(fddc.parse_problem(problem)).satellite()
    assert satellite.status == "converged" and "one piece" in satellite.choices["reason"]
    model = fddc.EphemerisModel("2027-03-01", 10 * fddc.YEAR)
    assert mean_days(model, satellite) == pytest.approx(6, 5e-3)


@pytest.mark.parametrize(
    ("family", "days", "cause"),
    [
        ("halo-l2-north", 10, "10.00 days, is near the 3:1.*allow .manoeuvres"),
        ("dro", 10, "3:1 resonance with the synodic month, at 9.84 days"),
        ("dro", 12.9, "Shorten the span"),
    ],
)
def test_the_cause_of_open_gaps_is_named(family, days, cause):
    model = fddc.EphemerisModel(EPOCH, SHORT.span)
    guess = fddc.patchpoints(model, fddc.periodic_orbit(family, period=days * fddc.DAY), SHORT, 5)
    assert re.search(cause, " ".join(open_gaps.causes(model, guess)))

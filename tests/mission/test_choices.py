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
from fddc_jax.run import unjoined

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
    assert len(times) == satellite.choices["patchpoints"]
    end = independent.fly(independent.ephemeris(*times[200:202]), states[200], times[200:202])
    assert np.linalg.norm(end[-1] - states[201]) < 1e-9


def test_a_large_dro_moves_to_the_resonance_beside_it():
    text = HALO.replace("halo-l2-south", "dro").replace('resonance = "9:2"', 'period = "20 day"')
    satellite = fddc.solve(fddc.parse_problem(text.replace("32768", "4096"))).satellite()
    assert satellite.status == "converged" and "19.69 days" in satellite.choices["reason"]
    model = fddc.EphemerisModel(EPOCH, SHORT.span)
    x, y = fddc.convert(model, satellite.states, "model", "rotating", satellite.times)[:, :2].T
    turns = np.ptp(np.unwrap(np.arctan2(y, x - 1 + float(model.mu)))) / (2 * np.pi)
    assert satellite.times[-1] / turns / fddc.DAY == pytest.approx(19.69, rel=0.005)


@pytest.mark.parametrize(
    ("family", "days", "cause"),
    [
        ("halo-l2-north", 10, "L2 halo has a period of 10.0 days.*8.6 and 11"),
        ("dro", 10, "3:1 resonance with the synodic month, at 9.84 days"),
        ("dro", 12.9, "Shorten the span"),
    ],
)
def test_the_cause_of_open_gaps_is_named(family, days, cause):
    model = fddc.EphemerisModel(EPOCH, SHORT.span)
    guess = fddc.patchpoints(model, fddc.periodic_orbit(family, period=days * fddc.DAY), SHORT, 5)
    assert re.search(cause, " ".join(unjoined.causes(model, guess)))

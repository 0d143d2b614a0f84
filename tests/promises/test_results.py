"""Results that earlier releases wrote open whole, and fly as they did."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import fddc_jax as fddc
from fddc_jax.io.trajectories.reader import read_trajectory

RESULTS = Path(__file__).parent / "results"
each_result = pytest.mark.parametrize("name", ["single", "multiple", "constellation"])
FORMATS = {"single": 1, "multiple": 1, "constellation": 1, "constrained": 2, "chosen": 2}


def holds(new, old):
    """A later release may add keys, but changes no value."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("name", FORMATS)
def test_it_loads_with_nothing_lost(name):
    file = RESULTS / f"{name}.json"
    written, again = json.loads(file.read_text()), json.loads(fddc.load_solution(file).to_json())
    assert written["format"] == FORMATS[name] and written["status"] == "converged"
    assert holds(again, written)


@each_result
def test_its_export_has_the_stored_main_mode(name, tmp_path):
    solution = fddc.load_solution(RESULTS / f"{name}.json")
    files = fddc.export(solution, tmp_path / "orbit.csv", "csv")
    for file, satellite, spec in zip(
        files, solution.satellites, solution.problem.satellites, strict=True
    ):
        mode, stored = next(iter(satellite.modes.items()))
        table = np.genfromtxt(file, delimiter=",", names=True)
        step = solution.problem.span / solution.problem.samples
        peaks = fddc.analyze(table[f"{spec.modes[mode].signal}_nondimensional"], step, peaks=1)
        found = peaks.frequency[0], peaks.amplitude[0]
        np.testing.assert_allclose(found, stored[:2], rtol=1e-8)


def test_its_oem_passes_through_the_stored_patchpoints(tmp_path):
    solution = fddc.load_solution(RESULTS / "multiple.json")
    (file,) = fddc.export(solution, tmp_path / "orbit.oem", "oem")
    satellite, constants = solution.satellite(), solution.constants
    ets = solution.problem.model.epoch_et + satellite.times * constants.time_s
    expected = satellite.states[:, :3] * constants.length_km
    np.testing.assert_allclose(read_trajectory(file).states_at(ets)[:, :3], expected, atol=1e-3)


def test_its_problem_gives_the_same_answer_where_there_is_no_blend():
    stored = fddc.load_solution(RESULTS / "single.json")
    again = fddc.solve(fddc.parse_problem(stored.problem.source)).satellite()
    assert {mode.measure for mode in again.modes.values()} == {"naff"}
    np.testing.assert_allclose(again.states, stored.satellite().states, atol=1e-8, rtol=0)


def test_a_call_that_names_no_method_gives_the_same_answer_where_there_is_no_blend():
    stored = fddc.load_solution(RESULTS / "single.json").satellite()
    modes = {
        "C": fddc.Mode("x", peak=1, frequency=8.66331279836, phase=np.pi),
        "Q": fddc.Mode("x", near=1.025, amplitude=0.01, phase=np.pi / 4),
    }
    sampling = fddc.Sampling(2 * fddc.YEAR, 4096)
    result = fddc.correct(fddc.CR3BP(), stored.guess_states[0], sampling, modes)
    assert {mode.measure for mode in result.modes.values()} == {"naff"}
    np.testing.assert_allclose(result.states, stored.states, atol=1e-8, rtol=0)


@each_result
def test_it_is_drawn(name, tmp_path):
    files = fddc.save_plots(fddc.load_solution(RESULTS / f"{name}.json"), tmp_path)
    assert len(files) == 3 + (name == "constellation")
    assert all(imread(file)[..., :3].std() > 0.03 for file in files)

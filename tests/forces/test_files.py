"""Forces, frames and locked frequencies in problems and results."""

import dataclasses
import json
import sys
import types
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

import fddc_jax as fddc
from ephemeris_cache.gravity import field_path
from fddc_jax.io.force_data import force_data
from fddc_jax.io.problem_data import ForcesSpec, GravitySpec, SolarPressureSpec
from fddc_jax.mission.guesses import build_guess
from fddc_jax.mission.setup import build_forces, build_model, model_of

REAL, DRO = (
    (resources.files("fddc_jax") / "examples" / f"{name}.toml").read_text()
    for name in ("elfo-real", "dro-cr3bp")
)
RESULT = Path(__file__).parents[1] / "io" / "fixtures" / "result.json"


def edited(text, *pairs):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def small_field(path, gm="4.9028001224453001e+03"):
    with field_path(None).open() as whole:
        lines = [next(whole) for _ in range(45)]
    header = edited(lines[0], "1200, 1200", "8, 8", "4.9028001224453001e+03", gm)
    path.write_text("".join([header, *lines[1:]]))


def test_every_force_is_read_and_a_satellite_may_have_its_own_area():
    problem = fddc.parse_problem(
        edited(
            REAL,
            *("[model]", '[model]\nplanets = ["Jupiter", "venus"]\nearth_j2 = true'),
            *("degree = 8", "degree = 8\norder = 3", '"10 yr"', '"0.1 yr"'),
            *('name = "sat2"', 'name = "sat2"\nsolar_pressure = { area_m2 = 9, shadow = false }'),
            *('name = "sat3"', 'name = "sat3"\nmodel.solar_pressure.mass_kg = 20'),
        )
    )
    sphere = SolarPressureSpec(2, 850, 1.8, True)
    assert problem.forces_of() == ForcesSpec(GravitySpec(8, 3), sphere, ("venus", "jupiter"), True)
    assert problem.forces_of("sat2").solar_pressure == SolarPressureSpec(9, 850, 1.8, False)
    assert len(problem.forces_of("sat3").describe()) == 4
    gravity, pressure, planets, _ = build_model(problem, "sat3").forces
    assert gravity.sine.shape == (9, 4) and pressure.mass_kg == 20 and len(planets.names) == 2


def test_a_new_force_is_built_and_described_from_its_field_alone(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class WithThrust(ForcesSpec):
        low_thrust: float | None = None

    module = types.SimpleNamespace(LowThrust=lambda size: ("thrust", size))
    monkeypatch.setitem(sys.modules, "fddc_jax.dynamics.forces.low_thrust", module)
    spec = WithThrust(earth_j2=True, low_thrust=0.5)
    assert spec.describe() == ["The Earth's J2", "low_thrust = 0.5"]
    assert build_forces(spec)[1] == ("thrust", 0.5)
    assert not WithThrust() and build_forces(WithThrust()) == []


def test_a_result_records_its_forces_and_refuses_other_data(tmp_path):
    small_field(tmp_path / "own.tab")
    text = edited(REAL, "degree = 8", 'degree = 8\nfile = "own.tab"', '"10 yr"', '"0.1 yr"')
    problem = fddc.parse_problem(text, tmp_path)
    satellites = fddc.load_solution(RESULT).satellites
    path = fddc.Solution(problem=problem, satellites=satellites, data=force_data(problem)).save(
        tmp_path
    )
    record = json.loads(path.read_text())
    assert record["format"] == 2 and record["forces"]["sat3"]["gravity"]["degree"] == 8
    assert record["data"]["orientation"]["sha256"].startswith("60cd55aa401ea2ea97360636f5675")
    assert len(model_of(fddc.load_solution(path)).forces) == 2
    small_field(tmp_path / "own.tab", gm="4902.8")
    with pytest.raises(fddc.InputError, match=r"made with the gravity field own\.tab"):
        model_of(fddc.load_solution(path))
    small_field(tmp_path / "own.tab", gm="398600.4")
    with pytest.raises(fddc.InputError, match="Give a field of the Moon"):
        fddc.parse_problem(text, tmp_path)
    (tmp_path / "own.tab").unlink()
    assert fddc.load_solution(path).data["gravity_field"].name == "own.tab"


def test_each_mode_keeps_its_measure_and_an_older_one_has_its_refinement(tmp_path):
    record = json.loads(RESULT.read_text())
    record["problem"]["source"] = (
        'solver.refinement = "collocation"\n' + record["problem"]["source"]
    )
    (tmp_path / "result.json").write_text(json.dumps(record))
    solution = fddc.load_solution(tmp_path)
    assert solution.satellite().modes["C"].measure == "collocation"
    joint = {"C": {"frequency": 1, "amplitude": 2, "phase": 3, "measure": "joint"}}
    satellite = dataclasses.replace(solution.satellite(), modes=joint)
    path = dataclasses.replace(solution, satellites=[satellite]).save(tmp_path)
    mode = fddc.load_solution(path).satellite().modes["C"]
    assert mode.measure == "joint" and tuple(mode) == (1, 2, 3)
    assert json.loads(path.read_text())["format"] == 2


def test_published_elements_give_the_published_state():
    """LCRNS's reference constellation 3.1, satellite 3 (NASA NTRS 20250002698)."""
    problem = fddc.parse_problem("""
        model = { kind = "ephemeris", epoch = "2027-03-01 00:00 UTC" }
        sampling = { span = 1, samples = 64 }
        modes.S = { signal = "z", peak = 1 }
        [guess.elements]
        frame = "principal-axes-j2000"
        a = "11305.413654 km"
        e = 0.691982
        i = "52.733096 deg"
        raan = "81.148790 deg"
        argp = "92.062891 deg"
        mean_anomaly = 1
        [[satellites]]
        guess.elements.true_anomaly = "140.049207 deg"
    """)
    state = build_guess(problem, build_model(problem), problem.satellites[0]).guess
    in_km = state * np.repeat([problem.constants.length_km, problem.constants.speed_km_s], 3)
    np.testing.assert_allclose(in_km[:3], [9187.665852, -260.470721, -8543.222759], atol=0.02)
    np.testing.assert_allclose(in_km[3:], [0.273629, 0.417588, -0.313828], atol=1e-6)


def test_a_frequency_may_be_a_sum_of_multiples():
    problem = fddc.parse_problem(edited(REAL, "26.1685", "{ M = 20, synodic = 5.5 }"))
    assert problem.satellites[2].modes["S"].frequency == {"M": 20, "synodic": 5.5}
    assert fddc.parse_problem(edited(REAL, "26.1685", "{ synodic = 28 }"))  # a resonant orbit
    assert fddc.parse_problem(edited(DRO, "[model]", '[solver]\nrefinement = "joint"\n[model]'))


ELEMENTS = 'argp = "90 deg"'
REFUSALS = [
    (REAL, ("degree = 8", "degree = 1201"), "model.gravity.degree is 1201.*1,200"),
    (REAL, ("degree = 8", "order = 8"), "model.gravity.degree is missing"),
    (REAL, ("degree = 8", "degree = 8\norder = 9"), "model.gravity.order is 9"),
    (REAL, ("degree = 8", "degree = 8\nfile = 'no.gfc'"), "model.gravity: Cannot read.*no.gfc"),
    (REAL, ("850.0", "-850.0"), "model.solar_pressure.mass_kg is -850"),
    (REAL, ("mass_kg = 850.0", ""), "mass_kg is missing"),
    (REAL, ("mass_kg = 850.0", "mass_kg = 1\nshadow = 0"), "true or false"),
    (REAL, ('name = "sat2"', "solar_pressure.mass_kg = 0"), r"satellites\[2\].solar_pressure.mass"),
    (REAL, ('name = "sat2"', "model.gravity.degree = 2"), "only solar_pressure may differ"),
    (REAL, ("[model]", '[model]\nplanets = "mars"'), "model.planets.*list"),
    (REAL, ("[model]", '[model]\nplanets = ["mars", "Mars"]'), "twice"),
    (DRO, ("[sampling]", "[model.gravity]\ndegree = 2\n[sampling]"), 'gravity.*"cr3bp"'),
    (DRO + "[[satellites]]\nsolar_pressure.mass_kg = 1", (), "Add that table"),
    (DRO, ('"rotating"', '"mean-earth"'), "'mean-earth' needs an epoch"),
    (REAL, (ELEMENTS, f"{ELEMENTS}\nmean_anomaly = 0\ntrue_anomaly = 0"), "both mean_anomaly"),
    (  # with a gravity field, it would be searched for
        REAL,
        ("e = 0.4082", 'frame = "icrf"', "[model.gravity]", "#", "degree = 8", ""),
        "only in the Earth orbit frame",
    ),
    (REAL, ("[guess.elements]", '[guess]\nframe = "icrf"\n[guess.elements]'), "Move it"),
    (REAL, ("26.1685", "{ sinodic = 4.5 }"), "unknown 'sinodic'.*'synodic'"),
    (REAL, ("1.0341", "{ synodic = 2, annual = -1 }"), "2 synodic - 1 annual, a forced line"),
    (
        REAL,
        ("26.1685", "{ synodic = 28.5 }", "1.0341", "{ S = 2, synodic = -56 }"),
        "1 synodic, a forced line",
    ),
    (REAL, ("26.1685", "{ M = 20 }", "1.0341", "{ S = 0.05 }"), "circle: S -> M -> S"),
    (REAL, ("26.1685", "{ L = 400 }"), "'L', which amplitude = 0 removes"),
    (REAL, ("26.1685", "{ M = -20 }"), "comes to -20.68"),
    (REAL, ("26.1685", "{ synodic = 400.5 }"), "Nyquist"),
    (REAL, ("26.1685", "{}"), "multiples by name"),
    (DRO, ("frequency =", "frequency = { synodic = 9.5 } #"), "no Sun.*ephemeris model"),
]


@pytest.mark.parametrize(("text", "pairs", "cause"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_refusals(text, pairs, cause, tmp_path):
    with pytest.raises(fddc.InputError, match=cause):
        fddc.parse_problem(edited(text, *pairs), tmp_path)

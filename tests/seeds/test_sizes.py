import json
import re

import numpy as np
import pytest

import fddc_jax as fddc
from fddc_jax.cli.main import main
from fddc_jax.mission.guesses import orbit_of

HEAD = '[model]\nkind = "cr3bp"\n[sampling]\nspan = 40\n[guess]\n'


def size_range(family, key, **options):
    with pytest.raises(fddc.InputError, match=r"begins .* and ends") as refusal:
        fddc.periodic_orbit(family, **{key: 100.0}, **options)
    return map(float, re.search(r"between (\S+) and (\d+\.\d+)", str(refusal.value)).groups())


def flown_sizes(orbit, scipy_flight):
    states = scipy_flight(orbit.mu, orbit.state, np.linspace(0, orbit.period, 200_001))
    np.testing.assert_allclose(states[-1], orbit.state, rtol=0, atol=1e-8)
    radii = np.linalg.norm(states[:, :3] - [1 - orbit.mu, 0, 0], axis=1)
    return {
        "x_amplitude": np.ptp(states[:, 0]) / 2,
        "z_amplitude": np.abs(states[:, 2]).max(),
        "perilune_radius": radii.min(),
        "apolune_radius": radii.max(),
    }


@pytest.mark.parametrize(
    ("family", "key", "system"),
    [
        ("halo-l2-south", "z_amplitude", "earth-moon"),
        ("halo-l2-south", "perilune_radius", "earth-moon"),
        ("halo-l2-north", "z_amplitude", "sun-earth"),
        ("lyapunov-l1", "x_amplitude", "earth-moon"),  # its x is greatest away from the axis
        ("dro", "x_amplitude", "earth-moon"),
    ],
)
def test_any_size_in_range_is_that_of_the_orbit_under_scipy(family, key, system, scipy_flight):
    low, high = size_range(family, key, system=system)
    size = low + (high - low) * np.random.default_rng(len(family + key)).uniform(0.1, 0.8)
    orbit = fddc.periodic_orbit(family, **{key: size}, branch=1, system=system)
    flown = flown_sizes(orbit, scipy_flight)
    assert flown[key] == pytest.approx(size, rel=1e-6)
    assert {name: getattr(orbit, name) for name in flown} == pytest.approx(flown, rel=1e-6)


def test_a_jacobi_constant_gives_the_orbit_of_the_jpl_catalog():
    orbit = fddc.periodic_orbit("dro", jacobi=3.04849229666134, mu=0.01215058560962404)
    assert orbit.period == pytest.approx(1.0673527928177289, abs=1e-10)


def test_the_range_reaches_the_tallest_halo_and_both_sides_of_it_are_offered():
    _, tallest = size_range("halo-l2-south", "z_amplitude")
    with pytest.raises(fddc.InputError, match=r"(?s)occurs twice.*branch 1: .* km.*branch 2: "):
        fddc.periodic_orbit("halo-l2-south", z_amplitude=tallest - 1e-7)
    near = [fddc.periodic_orbit("halo-l2-south", period=p) for p in np.linspace(2.3, 2.45, 16)]
    assert tallest - 1e-5 < max(orbit.z_amplitude for orbit in near) <= tallest


def test_a_satellites_size_replaces_the_shared_one():
    text = HEAD + 'family = "halo-l2-south"\nz_amplitude = "13000 km"\n[[satellites]]\n'
    problem = fddc.parse_problem(text + '[[satellites]]\nguess.perilune_radius = "3300 km"')
    system = problem.model.mu, problem.constants
    relay, nrho = (orbit_of(one.guess, *system) for one in problem.satellites)
    assert -relay.state[2] / fddc.KM == pytest.approx(13000, abs=1e-4)
    assert nrho.perilune_radius / fddc.KM == pytest.approx(3300, abs=1e-4)


@pytest.mark.parametrize(
    ("guess", "cause"),
    [
        ('family = "dro"\nz_amplitude = 0.1', "lies in the plane"),
        ('family = "dro"\nperiod = 3\njacobi = 3', "period and jacobi. Give exactly one"),
        ('family = "lissajous-l1"\njacobi = 3', "guess.jacobi does not suit"),
    ],
)
def test_a_problem_names_one_size_that_its_family_has(guess, cause):
    with pytest.raises(fddc.InputError, match=cause):
        fddc.parse_problem(HEAD + guess)


def test_the_command_takes_sizes_and_lists_a_family(capsys, monkeypatch):
    monkeypatch.setattr("fddc_jax.cli.commands.orbit.use_persistent_cache", lambda: None)
    assert main(["orbit", "halo-l2-south", "--z-amplitude", "13000 km"]) == 0
    assert re.search(r"z amplitude +13,000.0 km", capsys.readouterr().out)
    assert main(["orbit", "halo-l2-south", "--list", "5", "--json"]) == 0
    orbits = json.loads(capsys.readouterr().out)["orbits"]
    assert len(orbits) == 5 and orbits[0]["z_amplitude_km"] == 0
    assert orbits[-1]["perilune_radius_km"] == pytest.approx(1737.4, abs=0.01)
    assert main(["orbit", "halo-l2-south", "--perilune-radius", "1000 km"]) == 2
    assert "1,737.4 km to" in capsys.readouterr().err
    assert main(["orbit", "dro", "--z-amplitude", "1000 km"]) == 2
    assert "--x-amplitude" in capsys.readouterr().err

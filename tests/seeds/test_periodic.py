import json
import re

import numpy as np
import pytest

from fddc_jax.cli.main import main
from fddc_jax.constants import DAY, KM
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.seeds.periodic import periodic_orbit

JPL_MU = 0.01215058560962404  # of the JPL three-body periodic orbit catalog
NRHO_STATE = [1.021872694910347, 0, -0.18199401578785213, 0, -0.10293194708724515, 0]


def period_range(family, **options):
    with pytest.raises(InputError, match=r"begins .* and ends") as refusal:
        periodic_orbit(family, period=100.0, **options)
    return map(float, re.search(r"between (\S+) and (\d+\.\d+)", str(refusal.value)).groups())


def test_the_nine_to_two_nrho_has_the_papers_eigenvalues():
    orbit = periodic_orbit("halo-l2-south", resonance="9:2")
    assert orbit.period == pytest.approx(1.5091496445617125, abs=1e-14)
    np.testing.assert_allclose(orbit.state, NRHO_STATE, rtol=0, atol=1e-11)
    paper = [1, 1, -2.1783, -0.4591, 0.6845 + 0.7290j, 0.6845 - 0.7290j]
    np.testing.assert_allclose(orbit.eigenvalues, paper, rtol=0, atol=5e-5)
    np.testing.assert_allclose(orbit.eigenvalues[:2], 1, rtol=0, atol=1e-9)
    assert orbit.centre_frequencies == pytest.approx([0.5425], abs=0.002)
    assert "6.56235 days" in orbit._repr_html_()


@pytest.mark.parametrize(
    ("x", "z", "vy", "jacobi", "period", "index"),
    [
        (1.0220210834341630, -0.18209648779790591, -0.10325542020688042,
         3.04650084239252, 1.5111054628730460, 1.32281454559499),
        (1.1290449328185312, -0.17777374055267658, -0.22551504040692480,
         3.04155016414047, 3.0000103510141773, 35.5884292845836),
    ],
)  # fmt: skip
def test_halos_match_the_jpl_catalog(x, z, vy, jacobi, period, index):
    for family, sign in (("halo-l2-south", 1), ("halo-l2-north", -1)):
        orbit = periodic_orbit(family, period=period, mu=JPL_MU)
        np.testing.assert_allclose(orbit.state, [x, 0, sign * z, 0, vy, 0], rtol=0, atol=1e-11)
        assert orbit.jacobi == pytest.approx(jacobi, abs=1e-11)
        assert orbit.stability_index == pytest.approx(index, rel=1e-8)


def test_dros_match_the_jpl_catalog_and_the_paper():
    orbit = periodic_orbit("dro", period=1.0673527928177289, mu=JPL_MU)
    expected = [0.9109268205488843, 0, 0, 0, 0.48739292494611014, 0]
    np.testing.assert_allclose(orbit.state, expected, rtol=0, atol=1e-11)
    assert orbit.jacobi == pytest.approx(3.04849229666134, abs=1e-11)
    expected = [0.883749964899239, 0, 0, 0, 0.470425740470053, 0]
    np.testing.assert_allclose(periodic_orbit("dro", period=1.6).state, expected, atol=1e-12)


def test_the_dros_centre_eigenvalue_is_the_papers():
    orbit = periodic_orbit("dro", period=2 * np.pi / 8.663312798420872)
    assert np.abs(orbit.eigenvalues - (0.7362 + 0.6767j)).min() < 7e-5
    assert orbit.rotation_numbers[0] == pytest.approx(0.7433, abs=5e-5)
    assert orbit.stability_index == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("mu", [3e-6, 1e-3, 0.1, 0.5])
@pytest.mark.parametrize(
    "family", ["dro", "lyapunov-l1", "lyapunov-l2", "halo-l1-south", "halo-l2-south"]
)
def test_any_period_in_range_closes_under_scipy(family, mu, scipy_flight):
    low, high = period_range(family, mu=mu)
    period = np.random.default_rng([len(family), int(1e6 * mu)]).uniform(low, min(high, 6.0))
    orbit = periodic_orbit(family, period=period, mu=mu, branch=1)
    half, whole = scipy_flight(mu, orbit.state, [period / 2, period])
    np.testing.assert_allclose(whole, orbit.state, rtol=0, atol=1e-9)
    assert np.abs(half - orbit.state).max() > 1e-4  # so not a shorter orbit flown twice
    assert (orbit.state[2] < 0) == ("halo" in family)
    assert np.prod(orbit.eigenvalues) == pytest.approx(1, abs=1e-6)


def test_the_monodromy_matches_differences(scipy_flight):
    orbit = periodic_orbit("halo-l1-south", period=2.3)
    direction = 1e-7 * np.random.default_rng(0).normal(size=6)
    ahead, behind = (
        scipy_flight(orbit.mu, orbit.state + d, [2.3])[0] for d in (direction, -direction)
    )
    np.testing.assert_allclose((ahead - behind) / 2, orbit.monodromy @ direction, atol=1e-12)


def test_families_run_from_end_to_end():
    low, high = period_range("halo-l2-north")
    grazing = periodic_orbit("halo-l2-north", period=low + 1e-8)
    perilune = grazing.states(grazing.period / 2)[:3] - [1 - grazing.mu, 0, 0]
    assert np.linalg.norm(perilune) / KM == pytest.approx(1737.4, abs=0.01)
    assert 0 < periodic_orbit("halo-l2-north", period=high - 1e-8).state[2] < 1e-4
    low, _ = period_range("lyapunov-l1")
    tiny = periodic_orbit("lyapunov-l1", period=low + 1e-8)
    assert tiny.state[0] == pytest.approx(0.836915, abs=1e-4)  # L1


def test_a_period_that_occurs_twice_needs_a_branch():
    with pytest.raises(InputError, match=r"(?s)occurs twice.*branch 1: .*branch 2: "):
        periodic_orbit("halo-l1-north", period=2.76)
    first, second = (periodic_orbit("halo-l1-north", period=2.76, branch=k) for k in (1, 2))
    assert 0 < first.state[2] < second.state[2] - 0.05
    _, longest = period_range("halo-l1-north")
    with pytest.raises(InputError, match="occurs twice"):
        periodic_orbit("halo-l1-north", period=longest - 1e-8)


def test_an_unstable_orbit_gives_states_decades_on(scipy_flight):
    orbit = periodic_orbit("lyapunov-l1", period=2.8)
    times = np.linspace(0, 1.3, 200)
    expected = scipy_flight(orbit.mu, orbit.state, times)
    np.testing.assert_allclose(orbit.states(times + 600 * 2.8), expected, rtol=0, atol=1e-10)
    assert orbit.states([]).shape == (0, 6)
    with pytest.raises(InputError, match="times"):
        orbit.states([0.0, np.nan])


@pytest.mark.parametrize(
    ("family", "options", "cause"),
    [
        ("nrho", {"period": 1.5}, "Unknown family"),
        ("dro", {}, "exactly one"),
        ("dro", {"period": 1.5, "resonance": "9:2"}, "exactly one"),
        ("dro", {"period": np.nan}, "period is nan"),
        ("dro", {"period": -1}, "period is -1"),
        ("dro", {"resonance": "9:0"}, "resonance is '9:0'"),
        ("dro", {"period": 1.5, "mu": 0.7}, "mu is 0.7"),
        ("dro", {"period": 1.5, "mu": 0}, "mu is 0"),
        ("dro", {"period": 1.5, "branch": 2}, "no branch 2"),
        ("dro", {"period": 1.5, "branch": 0}, "no branch 0"),
        ("halo-l2-south", {"period": 1.5, "mu": 1e-60}, "rounding"),
    ],
)
def test_bad_requests_are_refused(family, options, cause):
    with pytest.raises(InputError, match=cause):
        periodic_orbit(family, **options)


def test_a_resonance_in_another_system_warns():
    with pytest.warns(DesignWarning, match="unit of time"):
        periodic_orbit("dro", resonance="4:1", mu=1e-3)


def test_the_command_prints_json_text_and_refusals(capsys, monkeypatch):
    monkeypatch.setattr("fddc_jax.cli.commands.orbit.use_persistent_cache", lambda: None)
    assert main(["orbit", "halo-l2-south", "--resonance", "9:2", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(record["state"], NRHO_STATE, atol=1e-11)
    assert record["eigenvalues"][2] == pytest.approx([-2.1783, 0], abs=5e-5)
    assert main(["orbit", "dro", "--period", "7 days"]) == 0
    assert repr(7 * DAY) in capsys.readouterr().out
    assert main(["orbit", "halo-l2-south", "--period", "9", "--json"]) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and "Moon's surface" in printed.err

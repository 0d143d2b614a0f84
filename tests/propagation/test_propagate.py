import subprocess
import sys

import independent
import jax
import numpy as np
import pytest
from independent import DRO_GUESS, EPOCH, LENGTH_KM, MU, TIME_S

import fddc_jax as fddc
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.flight import fly
from fddc_jax.propagation.trajectory import states_at

SHORT = fddc.Sampling(6.0, 64)
IN_KM = np.repeat([LENGTH_KM, LENGTH_KM / TIME_S], 3)
ELFO = fddc.Elements(10000 * fddc.KM, 0.4082, np.pi / 4, 0.0, np.pi / 2, np.pi)


@pytest.fixture(scope="module")
def ephemeris():
    return fddc.EphemerisModel(EPOCH, 20 * fddc.YEAR)


def test_the_periodic_dro_closes():
    state = [0.883749964899239, 0, 0, 0, 0.470425740470053, 0]
    states = fddc.propagate(fddc.CR3BP(), state, fddc.Sampling(3.2, 64)).states
    np.testing.assert_allclose(states[32], state, atol=1e-12, rtol=0)


@pytest.mark.filterwarnings("ignore:Impact is not checked")
@pytest.mark.parametrize("seed", range(4))
def test_any_mass_ratio_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    mu = 10 ** rng.uniform(-4, -0.5)
    radius = 0.3 * (mu / 3) ** (1 / 3)
    state = np.array([1 - mu - radius, 0, 0, 0, np.sqrt(mu / radius) + radius, 0])
    state += radius * rng.normal(0, 0.05, 6)
    trajectory = fddc.propagate(fddc.CR3BP(mu), state, SHORT)
    expected = independent.fly(
        lambda t, y: independent.cr3bp(t, y, mu), state, np.asarray(trajectory.times)
    )
    np.testing.assert_allclose(trajectory.states, expected, atol=2e-10, rtol=0)
    assert trajectory.times[-1] == pytest.approx(6.0 - SHORT.step)


def test_an_eccentric_orbit_agrees_with_scipy_on_spice(ephemeris):
    state = fddc.from_elements(ephemeris, ELFO._replace(e=0.7))
    trajectory = fddc.propagate(ephemeris, state, SHORT)
    expected = independent.fly(independent.ephemeris(0, 6), state, np.asarray(trajectory.times))
    np.testing.assert_allclose(trajectory.states, expected, atol=5e-9, rtol=0)


def test_steps_gather_at_perilune():
    model = fddc.CR3BP()
    state = fddc.from_elements(model, ELFO._replace(e=0.7))
    flight = jax.jit(fly, static_argnums=4)(model, state[None], [[0, 256]], 0.005, 256, Accuracy())
    distance = np.linalg.norm(flight.states[0, :-1, :3] - np.array([1 - MU, 0, 0]), axis=1)
    assert flight.steps[0, distance.argmin()] >= 5 * flight.steps[0, distance.argmax()]


def test_rounding_of_late_times_is_not_taken_for_truncation(ephemeris):
    late, step = 1670.0, 1e-5
    bounds = [[late / step, late / step + 256]]
    state = ephemeris.from_rotating(late, np.array([1.0219, 0, -0.182, 0, -0.103, 0]))
    flight = jax.jit(fly, static_argnums=4)(
        ephemeris, state[None], bounds, step, 256, Accuracy(1e-14)
    )
    assert flight.steps.max() == 1


@pytest.mark.parametrize("tolerance", [1e-15, 3e-13])
def test_a_refined_grid_does_not_chase_rounding(ephemeris, tolerance):
    state = ephemeris.from_rotating(0.0, DRO_GUESS)
    plain, refined = (
        jax.jit(fly, static_argnums=4)(
            ephemeris, state[None], [[0.0, 256.0]], 0.05, 256, Accuracy(tolerance, refinement)
        ).steps.sum()
        for refinement in (1.0, 5.0)
    )
    assert 2 * plain < refined <= 6 * plain


@pytest.mark.parametrize(("size_km", "step"), [(None, 0.01), (2000, 0.05), (2000, 0.2)])
def test_each_check_grid_is_finer_than_the_last(ephemeris, size_km, step):
    state = ephemeris.from_rotating(0.0, DRO_GUESS)
    if size_km:
        state = fddc.from_elements(ephemeris, ELFO._replace(a=size_km * fddc.KM, e=0.01))
    run = jax.jit(fly, static_argnums=4)
    taken = [
        run(
            ephemeris, state[None], [[0.0, 256.0]], step, 256, Accuracy(1e-15, 1.5**check)
        ).steps.sum()
        for check in range(5)
    ]
    assert (np.diff(np.log(taken)) > np.log(1.25)).all(), taken


def test_capstone_is_missed_by_what_point_masses_miss():
    start = [-14020.11259977861, 40246.96708925668, -49966.68907537949]
    start += [0.05201177298757925, 0.07385192463128488, -0.1177596557968113]
    end = [-11510.70592886474, 42859.52510674176, -53888.70776143605]  # JPL Horizons
    model = fddc.EphemerisModel("2023-03-01 00:00 TDB", fddc.DAY)
    flown = fddc.propagate(model, start / IN_KM, fddc.Sampling(fddc.DAY, 2)).states[1] * IN_KM
    assert np.linalg.norm(flown[:3] - np.array(end)) == pytest.approx(0.1163, abs=2e-4)


def test_the_rotating_guess_becomes_the_independent_inertial_state(ephemeris):
    expected = [-0.02135374767608408, -0.04575832871012361, -0.02480476342692457]
    expected += [-0.43372338353373463, 0.16003306301012893, 0.09262878792147641]
    inertial = fddc.convert(ephemeris, DRO_GUESS, "rotating", "inertial")
    np.testing.assert_allclose(inertial, expected, atol=1e-13, rtol=0)


def test_frames_go_both_ways_and_hold_the_earth_still(ephemeris):
    rng = np.random.default_rng(0)
    times, states = rng.uniform(0, 1600, 20), rng.normal(size=(20, 6))
    for frame in ("rotating", "earth-orbit"):
        there = fddc.convert(ephemeris, states, "model", frame, times)
        back = fddc.convert(ephemeris, there, frame, "model", times)
        np.testing.assert_allclose(back, states, atol=1e-12)
    earth = fddc.convert(ephemeris, independent.body("EARTH", times), "model", "rotating", times)
    np.testing.assert_allclose(earth, np.tile([-MU, 0, 0, 0, 0, 0], (20, 1)), atol=1e-9)


def mode_rows(model, state, years, signal, near):
    sampling = fddc.Sampling(years * fddc.YEAR, 2**16)
    found = fddc.analyze(fddc.propagate(model, state, sampling).signal(signal), sampling.step, 20)
    rows = np.stack([found.frequency, found.amplitude, found.phase], 1)
    return [independent.nearest(rows, frequency) for frequency in near]


def test_the_ephemeris_dro_has_the_independent_and_the_papers_peaks(ephemeris):
    state = ephemeris.from_rotating(0.0, DRO_GUESS)
    expected = [
        [9.06726914048, 0.0562308031446, 3.06262968],
        [1.02606763706, 5.6164731283e-4, 2.24476977],
    ]
    misses = np.subtract(mode_rows(ephemeris, state, 20, "x", [9.07, 1.026]), expected)
    assert (np.abs(misses) < [1e-9, 1e-9, 1e-6]).all()
    paper = [[9.067270092334322, 0.056230858215909, 3.062426060730863]]
    paper += [[1.025971597715591, 0.000563726693198, 2.257364738089462]]
    misses = np.subtract(mode_rows(ephemeris, state, 6.9925, "x", [9.07, 1.026]), paper)
    assert (np.abs(misses) < [[5e-9, 1e-9, 1e-6], [4e-7, 1e-9, 1e-4]]).all()


def test_the_papers_corrected_dros_have_their_peaks(ephemeris):
    state = [0.935182071235081, -0.013296687505060, 0, -0.071999754120518, 0.542602051432254, 0]
    paper = [[8.663312798369873, 0.057630566792085], [1.025840351634718, 0.009999999891364]]
    found = np.array(mode_rows(fddc.CR3BP(), state, 20, "x", [8.66, 1.026]))
    np.testing.assert_allclose(found[:, :2], paper, atol=5e-9, rtol=0)
    assert (independent.angle_between(found[:, 2], [np.pi, np.pi / 4]) < 5e-6).all()

    state = [0.932714478796438, -0.009071158291536, -0.000720383507459]
    state += [-0.018764477779327, 0.543649830698251, 0.000579106771136]
    paper = [[8.663312798372578, 0.057532681072891], [1.026122000070913, 0.009999999998136]]
    inertial = ephemeris.from_rotating(0.0, np.array(state))
    found = np.array(mode_rows(ephemeris, inertial, 6.9925, "x", [8.66, 1.026]))
    np.testing.assert_allclose(found[:, :2], paper, atol=4e-7, rtol=0)
    assert (independent.angle_between(found[:, 2], [np.pi, np.pi / 4]) < 1e-4).all()


@pytest.mark.parametrize(
    ("number", "short", "medium"),
    [
        (0, 26.083537221, 1.033280275),
        (1, 26.167034954, 1.034668502),
        (2, 26.169998962, 1.033639507),
    ],
)
def test_the_elfo_guesses_have_the_independent_frequencies(ephemeris, number, short, medium):
    turn = number * 2 * np.pi / 3
    state = fddc.from_elements(ephemeris, ELFO._replace(raan=turn, mean_anomaly=np.pi + turn))
    assert mode_rows(ephemeris, state, 10, "z", [short])[0][0] == pytest.approx(short, abs=3e-9)
    assert mode_rows(ephemeris, state, 10, "x", [1.034])[0][0] == pytest.approx(medium, abs=1e-9)


def test_the_papers_corrected_elfos_keep_their_slow_swing(ephemeris):
    states = [
        [2.3046e-2, 4.5786e-3, -2.7283e-2, 0.17087, 0.37412, 0.19643],
        [-2.4121e-2, 4.4484e-3, -2.4864e-3, 0.15159, -0.67573, 0.19973],
        [-1.8170e-2, 1.6671e-2, 2.5967e-3, -0.44563, 0.025913, -0.56094],
    ]
    found = np.array([mode_rows(ephemeris, state, 10, "z", [26.169, 0.058]) for state in states])
    np.testing.assert_allclose(
        found[:, 0, 0], [26.168565256, 26.168701046, 26.169185686], atol=3e-9, rtol=0
    )
    np.testing.assert_allclose(found[:, 1, 1], [7.06e-4, 1.43e-3, 3.70e-4], rtol=5e-3)
    flown = [fddc.propagate(ephemeris, s, fddc.Sampling(10 * fddc.YEAR, 2**16)) for s in states]
    eccentricity = independent.eccentricities([flight.states for flight in flown])
    np.testing.assert_allclose([eccentricity.min(), eccentricity.max()], [0.284, 0.479], atol=1e-3)


def test_lanes_give_each_state_its_own_flight():
    model, rng = fddc.CR3BP(), np.random.default_rng(1)
    states = DRO_GUESS + rng.normal(0, 0.01, (70, 6))
    together = jax.vmap(lambda state: fddc.propagate(model, state, SHORT).states)(states)
    for row in (0, 33, 69):
        alone = fddc.propagate(model, states[row], SHORT).states
        np.testing.assert_allclose(together[row], alone, atol=1e-11, rtol=0)


def test_states_between_samples_agree_with_scipy():
    times = np.r_[0, np.sort(np.random.default_rng(2).uniform(0, 3, 40))]
    expected = independent.fly(independent.cr3bp, DRO_GUESS, times)
    found = states_at(fddc.CR3BP(), times[[0, 20]], expected[[0, 20]], times)
    np.testing.assert_allclose(found, expected, atol=1e-11, rtol=0)


def test_signals_may_be_the_users_own():
    trajectory = fddc.propagate(fddc.CR3BP(), DRO_GUESS, SHORT)
    np.testing.assert_array_equal(
        trajectory.signal(lambda state: state[4]), trajectory.states[:, 4]
    )
    np.testing.assert_allclose(
        trajectory.signal(lambda t, s: t * s[0]), trajectory.times * trajectory.signal("x")
    )
    with pytest.raises(fddc.InputError, match="one number"):
        trajectory.signal(lambda state: state[:3])
    with pytest.raises(fddc.InputError, match="Unknown signal"):
        trajectory.signal("r")


def test_an_impact_is_announced():
    with pytest.warns(fddc.DesignWarning, match="below the Moon's surface"):
        trajectory = fddc.propagate(fddc.CR3BP(), [1 - MU - 0.02, 0, 0, 0, 0.3, 0], SHORT)
    assert trajectory.closest_approach < 1737.4 * fddc.KM


def test_another_bodys_radius_is_the_given_one_or_unknown():
    mu, phobos = 1.66e-8, fddc.Constants(length_km=9376.0, moon_radius_km=11.1)
    low, high = ([1 - mu - km / 9376, 0, 0, 0, 2.5 * km / 9376, 0] for km in (10, 40))
    with pytest.raises(fddc.InputError, match="inside"):
        fddc.propagate(fddc.CR3BP(mu, constants=phobos), low, SHORT)
    with pytest.warns(fddc.DesignWarning, match="Impact is not checked"):
        fddc.propagate(fddc.CR3BP(mu), high, SHORT)
    radius = jax.jit(lambda mu: fddc.CR3BP(mu)._secondary_radius() / fddc.KM)
    assert [radius(mu) for mu in (3e-6, 0.012, 0.3)] == pytest.approx([0, 1737.4, 0])


def test_the_forcing_frequencies_are_the_months_and_the_year(ephemeris):
    known = {"synodic": 0.9251988, "anomalistic": 0.9915482, "draconic": 1.0040219}
    assert ephemeris._forcing() == pytest.approx(known | {"annual": 0.0748007}, abs=1e-7)
    assert fddc.CR3BP()._forcing() == {}


def test_another_span_keeps_the_models_shapes(ephemeris):
    shorter = fddc.EphemerisModel(EPOCH, 0.1 * fddc.YEAR)
    assert jax.tree.map(np.shape, shorter) == jax.tree.map(np.shape, ephemeris)


@pytest.mark.parametrize(
    ("state", "complaint"),
    [
        ([1, 2, 3], "six finite"),
        ([np.nan] * 6, "six finite"),
        ("abc", "six finite"),
        ([1 - MU, 0, 1e-3, 0, 0, 0], "inside the Moon"),
    ],
)
def test_bad_states_are_refused(state, complaint):
    with pytest.raises(fddc.InputError, match=complaint):
        fddc.propagate(fddc.CR3BP(), state, SHORT)


def test_times_outside_the_model_never_give_numbers():
    model = fddc.EphemerisModel(EPOCH, 1.0)
    state = model.from_rotating(0.0, DRO_GUESS)
    with pytest.raises(fddc.InputError, match="span"):
        fddc.propagate(model, state, SHORT)
    traced = jax.jit(lambda span: fddc.propagate(model, state, fddc.Sampling(span, 64)).states)
    assert np.isnan(traced(60.0)[-1]).all()
    with pytest.raises(fddc.InputError, match="covers"):
        fddc.EphemerisModel("2700-01-01", 1.0)


def test_our_xla_settings_leave_arithmetic_right():
    values = np.linspace(-9, 9, 1001)
    np.testing.assert_allclose(jax.numpy.arctan(values), np.arctan(values), atol=1e-15)


def test_without_the_fast_path_the_user_is_told_and_results_hold(monkeypatch):
    script = f"""
import jax
jax.devices()
import fddc_jax as fddc
print(*fddc.propagate(fddc.CR3BP(), {DRO_GUESS.tolist()}, fddc.Sampling(6.0, 64)).states[-1])
jax.config.update("jax_enable_x64", False)
fddc.propagate(fddc.CR3BP(), {DRO_GUESS.tolist()}, fddc.Sampling(6.0, 64))
"""
    monkeypatch.delenv("XLA_FLAGS")
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "fast path is off" in run.stderr
    assert "float64 is off" in run.stderr
    expected = fddc.propagate(fddc.CR3BP(), DRO_GUESS, SHORT).states[-1]
    np.testing.assert_allclose(np.array(run.stdout.split(), float), expected, atol=1e-11, rtol=0)

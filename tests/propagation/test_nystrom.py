import independent
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from independent import DRO_GUESS, EPOCH, MU
from scipy.optimize import minimize_scalar

import fddc_jax as fddc
from fddc_jax.dynamics.force_model import LONGEST_STEP, small_turn
from fddc_jax.propagation import nystrom_tableau as tableau
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.flight import fly

SHORT = fddc.Sampling(6.0, 64)


def nystrom_trees(highest):
    """By power p, pairs of a tree's stage values and the g of the g t^p that they stand for."""
    stages = np.zeros((17, 17))
    for row, weights in zip(stages, tableau.STAGE_WEIGHTS, strict=True):
        row[: len(weights)] = weights
    trees, branches = [[(np.ones(17), 1.0, 0)]], [(1, tableau.NODES, 1.0)]
    for power in range(1, highest + 1):
        if power >= 2:
            branches += [
                (power, stages @ values, g / (power * (power - 1)))
                for values, g, _ in trees[power - 2]
            ]
        trees.append(
            [
                (values * branch, g * h, number)
                for number, (own, branch, h) in enumerate(branches)
                for values, g, last in trees[power - own]
                if last <= number
            ]
        )
    return [[(values, g) for values, g, _ in level] for level in trees]


def test_the_tableau_meets_every_order_condition_up_to_twelve():
    trees = nystrom_trees(12)

    def worst(weights, power, whole):
        return max(abs(weights @ values - g * whole) for values, g in trees[power])

    velocity = [worst(tableau.VELOCITY_WEIGHTS, p, 1 / (p + 1)) for p in range(13)]
    position = [worst(tableau.POSITION_WEIGHTS, p, 1 / (p + 1) / (p + 2)) for p in range(11)]
    estimate = [worst(tableau.ERROR_WEIGHTS, p, 0) for p in range(11)]
    assert max(*velocity[:12], *position, *estimate[:10]) < 2e-15
    assert min(velocity[12], estimate[10]) > 1e-9


def test_the_halfway_weights_meet_every_order_condition_up_to_seven():
    position, velocity = tableau.HALFWAY_WEIGHTS
    for power, trees in enumerate(nystrom_trees(6)):
        for values, g in trees:
            speed = g * 0.5 ** (power + 1) / (power + 1)
            assert abs(velocity @ values - speed) < 1e-15
            assert abs(position @ values - speed * 0.5 / (power + 2)) < 1e-15


def test_lanes_that_span_two_samples_or_one_end_at_their_own_last():
    model, step = fddc.CR3BP(), 0.02
    low = fddc.from_elements(model, fddc.Elements(9000 * fddc.KM, 0.5, 0.8, 0, 1.6, 0))
    states = np.array([DRO_GUESS] * 6 + [low] * 2)
    lengths = np.array([1, 2, 3, 10, 15, 16, 7, 16])
    bounds = np.stack([0 * lengths, lengths], 1)
    flight = jax.jit(fly, static_argnums=4)(model, states, bounds, step, 16, Accuracy(3e-13))
    for state, length, flown in zip(states, lengths, np.asarray(flight.states), strict=True):
        expected = independent.fly(independent.cr3bp, state, step * np.arange(length + 1))
        np.testing.assert_allclose(flown[: length + 1], expected, atol=1e-10, rtol=0)
        np.testing.assert_allclose(flown[length:] - flown[length], 0, atol=1e-15)
    assert flight.steps[5].sum() == 8 and flight.steps[7].sum() > 16


def test_the_series_turn_is_right_to_rounding():
    angles = np.linspace(-1, 1, 100) * LONGEST_STEP
    cosine_less_one, sine = small_turn(angles)
    np.testing.assert_allclose(sine, np.sin(angles), rtol=5e-16)
    np.testing.assert_allclose(cosine_less_one, -2 * np.sin(angles / 2) ** 2, rtol=1e-15)


@pytest.mark.parametrize("step", [0.002, 0.02, 0.04])  # the last is too long to skip samples
def test_a_long_flight_is_right_at_odd_and_even_samples(step):
    sampling = fddc.Sampling(step * 2**14, 2**14)
    trajectory = fddc.propagate(fddc.CR3BP(), DRO_GUESS, sampling)
    times, states = np.asarray(trajectory.times), np.asarray(trajectory.states)
    for rows in slice(0, 41), slice(-40, None):
        expected = independent.fly(independent.cr3bp, states[rows][0], times[rows])
        np.testing.assert_allclose(states[rows], expected, atol=1e-11, rtol=0)


def test_twenty_years_of_steps_that_span_two_samples_keep_their_derivative():
    @jax.jit
    def end(refinement):
        def flown(state):
            accuracy = Accuracy(2e-13, refinement)
            flight = fly(fddc.CR3BP(), state[None], [[0, 2**16]], 0.0256, 2**16, accuracy)
            return flight.states[0, -1], flight.steps.sum()

        return jax.jvp(flown, (jnp.array(DRO_GUESS),), (jnp.ones(6),), has_aux=True)[1:]

    (tangent, steps), (finer, _) = end(1.0), end(3.0)
    assert steps == 2**15
    assert np.abs(tangent - finer).max() < 3e-8 * np.abs(finer).max()


@pytest.mark.parametrize("anomaly", np.linspace(0.5, 5.5, 6))
def test_the_closest_approach_is_found_between_steps(anomaly):
    model = fddc.CR3BP()
    state = fddc.from_elements(model, fddc.Elements(9000 * fddc.KM, 0.5, 0.8, 0, 1.6, anomaly))
    sampling = fddc.Sampling(0.21, 64)  # about one revolution

    def distance(time):
        position = independent.fly(independent.cr3bp, state, [0, time])[-1, :3]
        return np.linalg.norm(position - [1 - MU, 0, 0])

    trajectory = fddc.propagate(model, state, sampling)
    lowest = np.linalg.norm(np.asarray(trajectory.states)[:, :3] - [1 - MU, 0, 0], axis=1).argmin()
    around = np.array([lowest - 1, lowest + 1]) * sampling.step
    perilune = minimize_scalar(distance, bounds=around, options={"xatol": 1e-7}).fun
    assert abs(trajectory.closest_approach - perilune) < 0.5 * fddc.KM


THRUST = np.array([0, 0, 0, 0.01, 0, 0.05])


@pytest.mark.parametrize(
    ("real", "hook"), [(False, "vector_field"), (True, "vector_field"), (False, "_acceleration")]
)
def test_a_subclass_flies_with_the_force_that_it_adds(real, hook):
    base = fddc.EphemerisModel if real else fddc.CR3BP
    push = THRUST if hook == "vector_field" else THRUST[3:]

    class Mixin:
        pass

    setattr(Mixin, hook, lambda *arguments: getattr(base, hook)(*arguments) + push)

    class Pushed(Mixin, base):
        pass

    model = Pushed(EPOCH, 6.0) if real else Pushed()
    gravity = independent.ephemeris(0, 6) if real else independent.cr3bp
    state = np.asarray(jax.jit(lambda s: model.from_rotating(0.0, s))(DRO_GUESS))
    trajectory = fddc.propagate(model, state, SHORT)
    times = np.asarray(trajectory.times)
    expected = independent.fly(lambda t, y: gravity(t, y) + THRUST, state, times)
    np.testing.assert_allclose(trajectory.states, expected, atol=1e-9, rtol=0)
    np.testing.assert_allclose(
        model.vector_field(0.0, state), gravity(0, state) + THRUST, atol=1e-12
    )

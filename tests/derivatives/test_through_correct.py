"""JAX's transformations of `correct`, with three targets on the six unknowns of a spatial orbit."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fddc_jax as fddc

INPUTS = {"targets": slice(0, 3), "guess": slice(3, 9), "mass ratio": slice(9, 10)}
NUDGES = np.diag([1e-3, 2e-5, 1e-2, 2e-6, 2e-5, 2e-5, 1e-4, 2e-5, 1e-4, 1e-6])


@pytest.fixture(scope="module")
def run(sampling):
    def run(inputs):
        modes = {
            "C": fddc.Mode("x", peak=1, frequency=inputs[0]),
            "Q": fddc.Mode("x", near=1.025, amplitude=inputs[1], phase=inputs[2]),
        }
        return fddc.correct(fddc.CR3BP(inputs[9]), inputs[3:9], sampling, modes)

    return run


@pytest.fixture(scope="module")
def answer(run):
    """The state, then the frequency, amplitude and phase of each mode."""

    def answer(inputs):
        result = run(inputs)
        return jnp.concatenate([result.state, jnp.array([*result.modes["C"], *result.modes["Q"]])])

    return answer


@pytest.fixture(scope="module")
def point(dro):
    return np.array([8.6, 0.003, 1.2, *dro, fddc.Constants().mu])


@pytest.fixture(scope="module")
def jacobian(answer, point):
    return np.asarray(jax.jacfwd(answer)(point))


def test_the_case_is_spatial_and_far_from_its_guess(run, point, dro):
    result = run(point)
    assert result.status == "converged" and result.iterations > 2
    assert np.abs(result.state - dro).min() > 1e-5 and np.abs(result.state).min() > 1e-5


@pytest.mark.parametrize("by", INPUTS)
def test_jacfwd_matches_differences_of_the_real_call(answer, point, jacobian, differences, by):
    expected = differences(answer, point, NUDGES[INPUTS[by]])
    for rows in slice(0, 6), slice(6, 12):
        scales = np.abs(expected[rows]).max(axis=0)
        error = np.abs(jacobian[rows, INPUTS[by]] - expected[rows]).max(axis=0)
        assert (error < 1e-4 * scales).all(), error / scales


def test_targeted_values_follow_their_targets_and_nothing_else(jacobian):
    np.testing.assert_allclose(jacobian[[6, 10, 11]], np.eye(3, 10), atol=1e-7)


def test_grad_matches_jacfwd(answer, point, jacobian):
    weights = np.random.default_rng(5).normal(size=12)
    gradient = jax.grad(lambda inputs: weights @ answer(inputs))(point)
    np.testing.assert_allclose(gradient, weights @ jacobian, rtol=1e-6)


def test_jit_of_vmap_gives_the_answers_of_plain_calls(run, point):
    inputs = point + 10 * np.random.default_rng(6).normal(size=(3, 10)) @ NUDGES
    batch = jax.jit(jax.vmap(run))(inputs)
    assert (batch.status == "converged").all()
    np.testing.assert_allclose(batch.state, [run(row).state for row in inputs], atol=1e-8, rtol=0)


def test_a_failed_run_has_nan_derivatives(run, answer, point):
    hopeless = np.array([point[0], 0.5, *point[2:]])
    assert run(hopeless).status != "converged"
    assert np.isnan(jax.jacfwd(answer)(hopeless)).all()

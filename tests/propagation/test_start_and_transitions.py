"""`propagate` from any time, and its transition matrices, against SciPy."""

import independent
import jax
import numpy as np
import pytest
from independent import DRO_GUESS, EPOCH

import fddc_jax as fddc
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.flight import fly
from fddc_jax.propagation.tangents import Crossings

SHORT, START = fddc.Sampling(1.5, 15), 3.21


@pytest.fixture(scope="module")
def case():
    model = fddc.EphemerisModel(EPOCH, 6.0)
    spatial = DRO_GUESS + np.array([0, 0, 0.01, 0, 0, 0.05])
    return model, np.asarray(fddc.convert(model, spatial, "rotating", "model", START))


def test_states_and_transitions_agree_with_scipy(case):
    model, state = case
    flight = fddc.propagate(model, state, SHORT, start=START, transitions=True)
    times, field = START + np.arange(15) * 0.1, independent.ephemeris(START, START + 1.5)
    np.testing.assert_allclose(flight.times, times, rtol=1e-15)
    np.testing.assert_allclose(flight.states, independent.fly(field, state, times), atol=1e-9)
    nudge = np.random.default_rng(0).normal(size=6) * 1e-7
    ahead, behind = (independent.fly(field, state + k * nudge, times) for k in (1, -1))
    np.testing.assert_allclose(flight.transitions @ nudge, (ahead - behind) / 2, atol=1e-10)


def test_the_start_and_the_span_have_derivatives(case):
    model, state = case

    def end(times):
        flight = fddc.propagate(model, state, fddc.Sampling(times[1], 15), start=times[0])
        assert flight.transitions is None
        return flight.states[-1]

    point, both = np.array([START, 1.5]), jax.jit(lambda at, way: jax.jvp(end, (at,), (way,)))
    for way in np.eye(2):
        ahead, behind = (both(point + k * way, way)[0] for k in (1e-5, -1e-5))
        np.testing.assert_allclose(both(point, way)[1], (ahead - behind) / 2e-5, atol=1e-7)


@pytest.mark.parametrize("start", [np.nan, "2025-01-01", [0.0, 1.0], None, -0.1, 5.0])
def test_a_bad_start_is_refused(case, start):
    with pytest.raises(fddc.InputError, match=r"start is|model's span"):
        fddc.propagate(*case, SHORT, start=start)


def test_matrices_found_in_shares_are_those_of_the_whole(case):
    """Three shares of eight pairs, so that one is padded."""
    model, state = case
    bounds, parameters = jax.numpy.array([[0.0, 15.0]]), (model, 0.1, START)
    flight = jax.jit(lambda: fly(model, state[None], bounds, 0.1, 15, Accuracy(), START))()
    share = jax.jit(lambda number: Crossings.share(parameters, flight, bounds, number, 3))
    joined = Crossings.join([share(number) for number in range(3)])
    carried = joined.project(np.broadcast_to(np.eye(6), (1, 15, 6, 6)))[0][0]
    whole = fddc.propagate(model, state, SHORT, start=START, transitions=True).transitions
    np.testing.assert_allclose(carried, whole, atol=1e-9)

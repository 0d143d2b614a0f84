import independent_forces as real
import numpy as np
import pytest
import spiceypy
from independent import EPOCH, EPOCH_ET, MU, TIME_S

import fddc_jax as fddc

SPICE = {"principal-axes": "MOON_PA_DE440", "mean-earth": "MOON_ME_DE440_ME421"}


@pytest.fixture(scope="module")
def model():
    return fddc.EphemerisModel(EPOCH, 20 * fddc.YEAR)


@pytest.mark.parametrize("frame", [*SPICE, "principal-axes-j2000", "mean-earth-j2000"])
def test_the_moons_frames_are_spices(model, frame):
    rng = np.random.default_rng(0)
    seconds, states = rng.integers(0, 6e8, 20), rng.normal(size=(20, 6))
    matrices = real.spice_axes(
        SPICE[frame.removesuffix("-j2000")], (EPOCH_ET + seconds) * (frame in SPICE)
    )
    matrices[:, 3:, :3] *= TIME_S * (frame in SPICE)
    there = fddc.convert(model, states, "icrf", frame, seconds / TIME_S)
    np.testing.assert_allclose(there, np.einsum("nij,nj->ni", matrices, states), atol=1e-11, rtol=0)
    back = fddc.convert(model, there, frame, "model", seconds / TIME_S)
    np.testing.assert_allclose(back, states, atol=1e-12, rtol=0)


def test_elements_in_the_moons_axes_have_inertial_velocities(model):
    elements = fddc.Elements(0.03, 0.7, 1.0, 2.0, 3.0, true_anomaly=4.0)
    state = fddc.from_elements(model, elements, 86400 / TIME_S, frame="mean-earth")
    axes = real.spice_axes("MOON_ME_DE440_ME421", EPOCH_ET + 86400)[0, :3, :3]
    found = spiceypy.oscltx((np.array(state).reshape(2, 3) @ axes.T).ravel(), 0.0, MU)
    np.testing.assert_allclose(found[[9, 1, 2, 3, 4, 8]], [0.03, 0.7, 1, 2, 3, 4], atol=1e-11)
    again = fddc.to_elements(model, state, 86400 / TIME_S, frame="mean-earth")
    np.testing.assert_allclose([*again, again.true_anomaly], [*elements, 4.0], atol=1e-12)


def test_times_past_the_models_tables_are_refused(model):
    elements, late = fddc.Elements(0.03, 0.7, 1.0), 21 * fddc.YEAR
    state = fddc.from_elements(model, elements, frame="mean-earth")
    for call in (
        lambda: fddc.convert(model, state, "model", "mean-earth", late),
        lambda: fddc.from_elements(model, elements, late, frame="mean-earth"),
        lambda: fddc.to_elements(model, state, late, frame="mean-earth"),
    ):
        with pytest.raises(fddc.InputError, match="leave the model's span"):
            call()


def test_frames_and_anomalies_that_cannot_be_are_refused(model):
    with pytest.raises(fddc.InputError, match="needs an epoch"):
        fddc.convert(fddc.CR3BP(), np.ones(6), "model", "principal-axes")
    with pytest.raises(fddc.InputError, match="Unknown frame 'rotating'"):
        fddc.from_elements(model, fddc.Elements(0.03, 0.1, 1), frame="rotating")
    with pytest.raises(fddc.InputError, match="both"):
        fddc.Elements(0.03, 0.1, 1, mean_anomaly=1, true_anomaly=1)

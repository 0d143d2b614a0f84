import numpy as np
import pytest

import fddc_jax as fddc


@pytest.fixture(scope="session")
def sampling():
    return fddc.Sampling(2 * fddc.YEAR, 4096)


@pytest.fixture(scope="session")
def dro():
    """The paper's quasi-DRO, lifted out of the plane so that all six components matter."""
    return np.array([0.929817046666844, 0, 0.012, 0.01, 0.516, 0.06])


@pytest.fixture(scope="session", params=["cr3bp", "ephemeris"])
def model(request, sampling):
    if request.param == "cr3bp":
        return fddc.CR3BP()
    return fddc.EphemerisModel("2024-09-23 TDB", sampling.span)


@pytest.fixture(scope="session")
def state(model, dro):
    return np.asarray(fddc.convert(model, dro, "rotating", "model"))


@pytest.fixture(scope="session")
def differences():
    """Fourth-order central differences, with the inputs on the last axis."""

    def differentiate(function, point, nudges):
        def column(nudge):
            near, far = (
                np.asarray(function(point + k * nudge)) - np.asarray(function(point - k * nudge))
                for k in (1, 2)
            )
            return (8 * near - far) / (12 * np.linalg.norm(nudge))

        return np.stack([column(nudge) for nudge in nudges], axis=-1)

    return differentiate

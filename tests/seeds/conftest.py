import numpy as np
import pytest
from scipy.integrate import solve_ivp


@pytest.fixture(scope="session")
def scipy_flight():
    """The CR3BP written out again and flown by SciPy: states at times that start from zero."""

    def rates(_, state, mu):
        position, (vx, vy, _) = state[:3], state[3:]
        acceleration = np.array([position[0] + 2 * vy, position[1] - 2 * vx, 0.0])
        for mass, x in ((1 - mu, -mu), (mu, 1 - mu)):
            offset = position - [x, 0, 0]
            acceleration -= mass * offset / (offset @ offset) ** 1.5
        return np.concatenate([state[3:], acceleration])

    def fly(mu, state, times, tolerance=3e-14):
        options = {"args": (mu,), "rtol": tolerance, "atol": tolerance / 30}
        return solve_ivp(rates, (0, times[-1]), state, "DOP853", times, **options).y.T

    return fly

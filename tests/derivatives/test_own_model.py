"""The bicircular four-body problem, through the public interface alone."""

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fddc_jax as fddc

MU, SUN_MASS, SUN_DISTANCE, SUN_RATE = 0.0121505843, 328900.54, 388.81114, -0.925195985


class Bicircular(fddc.Model):
    mu: float = MU
    sun_mass: float = SUN_MASS

    def vector_field(self, time, state):
        def pull(mass, towards):
            return mass * towards / jnp.linalg.norm(towards) ** 3

        position, (x, y, _, vx, vy, _) = state[:3], state
        angle = SUN_RATE * time
        sun = SUN_DISTANCE * jnp.array([jnp.cos(angle), jnp.sin(angle), 0])
        acceleration = (
            jnp.array([x + 2 * vy, y - 2 * vx, 0])
            + pull(1 - self.mu, jnp.array([-self.mu, 0, 0]) - position)
            + pull(self.mu, jnp.array([1 - self.mu, 0, 0]) - position)
            + pull(self.sun_mass, sun - position)
            - pull(self.sun_mass, sun)
        )
        return jnp.concatenate([state[3:], acceleration])


def planar_rate(time, state):
    """The same forces in the complex plane, for SciPy."""
    position, velocity = state.tolist()
    sun = SUN_DISTANCE * complex(np.exp(1j * SUN_RATE * time))
    bodies = (1 - MU, -MU), (MU, 1 - MU), (SUN_MASS, sun)
    gravity = sum(mass * (at - position) / abs(at - position) ** 3 for mass, at in bodies)
    return velocity, position - 2j * velocity + gravity - SUN_MASS * sun / SUN_DISTANCE**3


def windowed_peak(times, signal, near):
    """The top of the transform under a squared Hann window."""
    window = np.sin(np.pi * np.arange(times.size) / times.size) ** 4
    weighted = window * (signal - np.average(signal, weights=window)) * 2 / window.sum()

    def transform(frequency, power=0):
        return np.sum(weighted * (-1j * times) ** power * np.exp(-1j * frequency * times))

    top = brentq(lambda f: (transform(f).conj() * transform(f, 1)).real, near - 0.02, near + 0.02)
    return top, transform(top)


def test_a_dro_is_corrected_in_a_model_of_your_own(sampling):
    guess = np.array([0.929817046666844, 0, 0, 0.01, 0.522717065584611, 0])
    modes = {
        "C": fddc.Mode("x", peak=1, frequency=8.66, phase=3.0),
        "Q": fddc.Mode("x", near=1.025, amplitude=0.005, phase=1.0),
    }
    result = fddc.correct(Bicircular(), guess, sampling, modes)
    assert result.status == "converged"

    x, y, z, vx, vy, vz = result.state.tolist()
    assert abs(z) + abs(vz) < 1e-14
    times = np.arange(sampling.samples) * sampling.step
    start = [complex(x, y), complex(vx, vy)]
    flown = solve_ivp(planar_rate, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-14)
    signal = flown.y[0].real
    frequency, phasor = windowed_peak(times, signal, 8.66)
    assert abs(frequency - 8.66) < 1e-6 and abs(np.angle(phasor) - 3.0) < 1e-4
    _, phasor = windowed_peak(times, signal, float(result.modes["Q"].frequency))
    assert abs(phasor / (0.005 * np.exp(1j)) - 1) < 1e-3

    # The Sun matters: without it, the same state is far off the target.
    sunless = fddc.propagate(fddc.CR3BP(MU), result.state, sampling).signal("x")
    assert abs(fddc.analyze(sunless, sampling.step, 2).frequency[0] - 8.66) > 1e-4


def test_the_cross_check_says_what_it_lacks(dro, sampling):
    check = fddc.sensitivities(Bicircular(), dro, sampling)
    assert check.analytic is None and "Bicircular has no hand-written partials" in repr(check)
    assert check.finite_difference_error[:, :2].max() < 1e-4

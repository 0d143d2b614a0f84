import equinox as eqx
import independent
import independent_forces as real
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from independent import DRO_GUESS, EPOCH, LENGTH_KM, TIME_S
from scipy.integrate import solve_ivp

import fddc_jax as fddc
from fddc_jax.dynamics.forces.force import Force
from fddc_jax.dynamics.forces.gravity import Gravity
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.flight import fly

IN_KM = np.repeat([LENGTH_KM, LENGTH_KM / TIME_S], 3)
ECLIPSE = "2025-03-14 00:00 TDB"  # the Moon is in the Earth's shadow from 04:00 to 10:00


def flown(model, state, span):
    """The end of a flight. Every test has this one shape."""
    return fddc.propagate(model, state, fddc.Sampling(span * 8 / 7, 8)).states[-1]


def miss_km(epoch, hours, forces, start, end):
    """The states are JPL Horizons's, about the Moon in the ICRF."""
    model = fddc.EphemerisModel(epoch, 2.0, forces=forces)
    found = flown(model, start / IN_KM, hours * fddc.DAY / 24) * IN_KM
    return np.linalg.norm(found[:3] - np.array(end))


LRO = [-1213.955397003621, 337.7413808245733, -1335.073383516349]
LRO += [-1.159919700671238, -0.7830367008498988, 0.8394387335845879]
LRO_LATER = [-1544.530059332812, 63.53011153831255, -996.5603388045446]


@pytest.mark.filterwarnings("error")
def test_lro_is_predicted_after_four_hours():
    assert miss_km(2459580.5, 4, [Gravity(50)], LRO, LRO_LATER) == pytest.approx(0.073, abs=1e-3)


def test_a_degree_too_low_for_the_perilune_gets_a_warning():
    with pytest.warns(fddc.DesignWarning, match=r"too low for .* degree 8.*degree to \d\d "):
        miss_km(2459580.5, 4, [Gravity(8), SolarPressure(0, 1)], LRO, LRO_LATER)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("m2_per_kg", "miss"), [(0, 7.478), (0.0262, 1.000)])
def test_capstone_is_predicted_after_a_revolution(m2_per_kg, miss):
    start = [-16983.14075642353, 21213.5584242304, -58035.6304537942]
    start += [-0.04457645856905286, -0.05137482728591616, 0.1416421540429468]
    end = [6130.628843185916, 18582.22982260828, -60503.07947725966]
    forces = [Gravity(8), SolarPressure(m2_per_kg, 1)]
    assert miss_km(2459908.5, 156, forces, start, end) == pytest.approx(miss, abs=2e-3)


def eclipsed(area_m2=100.0, tilt=0.0, shadow=True, degree=8):
    """A light craft, which the Moon hides once a revolution while the Earth hides both."""
    forces = [Gravity(degree), SolarPressure(area_m2, 100, shadow=shadow)]
    model = fddc.EphemerisModel(ECLIPSE, 2.0, forces=forces)
    return model, np.array([0.013, 0, 0, 0, 0.9, 0.3]) + tilt * np.array([0, 0, 0.013, 0, 0, 0])


@pytest.mark.parametrize("tilt", [0.0, 0.31])  # the second only grazes the Moon's shadow
def test_steps_across_shadows_agree_with_scipys_short_ones(tilt):
    (model, state), span = eclipsed(tilt=tilt), 0.14
    rate = real.real_field(span, 8, 1.0, model.epoch_et)
    short = solve_ivp(rate, (0, span), state, "DOP853", rtol=1e-13, atol=1e-15, max_step=3e-4)
    in_full_sun = flown(eclipsed(shadow=False)[0], state, span)
    worth = np.abs(in_full_sun - short.y[:, -1]).max()
    assert worth > 1e-5 and np.abs(flown(model, state, span) - short.y[:, -1]).max() < 1e-5 * worth


def test_derivatives_reach_the_state_the_sphere_and_the_field_through_shadows():
    model, state = eclipsed(degree=3)

    def end(x):
        gravity = model.forces[0]
        forces = (
            eqx.tree_at(lambda g: g.cosine, gravity, gravity.cosine.at[3, 1].add(x[0])),
            SolarPressure(100 * (1 + x[1]), 100, 1 + x[2]),
        )
        moved = state + x[3] * np.array([0.01, 0.01, 0.02, 0.3, -0.1, 1])
        return flown(eqx.tree_at(lambda m: m.forces, model, forces), moved, 0.14).sum()

    nudges = np.diag([1e-6, 1e-2, 1e-2, 1e-6])
    both = jax.jit(jax.value_and_grad(end))
    expected = [(both(nudge)[0] - both(-nudge)[0]) / (2 * nudge.sum()) for nudge in nudges]
    np.testing.assert_allclose(both(np.zeros(4))[1], expected, rtol=1e-7)


class Sail(Force):
    """Written for one spacecraft: its norm would mix lanes."""

    strength: jax.Array

    def acceleration(self, position, bodies):
        away = position - bodies.sun + bodies.earth
        return self.strength * jnp.cos(bodies.time) * away / jnp.linalg.norm(away)


def test_a_force_of_your_own_flies_in_lanes():
    model = fddc.EphemerisModel(EPOCH, 2.0, forces=[Sail(jnp.array(0.01))])
    states = fddc.convert(model, DRO_GUESS + np.linspace(0, 0.01, 8)[:, None], "rotating", "model")
    bounds, times = np.tile([0, 8], (8, 1)), np.linspace(0, 0.5, 501)
    flight = jax.jit(fly, static_argnums=4)(model, states, bounds, 1 / 16, 8, Accuracy())
    apart = independent.body("EARTH", times) - independent.body("SUN", times)
    apart = real.CubicHermiteSpline(times, apart[:, :3], apart[:, 3:])
    gravity = independent.ephemeris(0, 0.5)

    def rate(time, state):
        away = state[:3] + apart(time)
        return gravity(time, state) + np.r_[0, 0, 0, 0.01 * np.cos(time) * away] / np.linalg.norm(
            away
        )

    expected = independent.fly(rate, states[5], [0, 0.5])[-1]
    np.testing.assert_allclose(flight.states[5, -1], expected, atol=1e-11, rtol=0)

"""Each force, as the model's vector field has it, against `independent_forces`."""

import independent
import independent_forces as real
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from independent import EPOCH, EPOCH_ET, LENGTH_KM, MU, TIME_S

import fddc_jax as fddc
from fddc_jax.dynamics.forces import harmonics
from fddc_jax.dynamics.forces.earth_j2 import EarthJ2
from fddc_jax.dynamics.forces.force import Force, Stages
from fddc_jax.dynamics.forces.gravity import Gravity
from fddc_jax.dynamics.forces.planets import Planets
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure

TIME = 65536 / TIME_S  # whole seconds


def accelerations(force, positions, time=TIME, epoch=EPOCH):
    """Of this force alone, so that the point masses' rounding does not hide it."""

    @jax.jit
    def alone(model, positions):
        model = model._ready()
        stages = Stages(time, np.zeros(1), lambda same: same)
        now = jax.tree.map(lambda rows: rows[..., 0], model._bodies(stages)[1])
        return jax.vmap(model.forces[0].acceleration, (0, None))(positions, now)

    return np.asarray(alone(fddc.EphemerisModel(epoch, 1.0, forces=[force]), np.array(positions)))


def assert_close(found, expected, share=1e-12):
    error = np.linalg.norm(found - np.array(expected), axis=-1)
    assert (error <= share * np.linalg.norm(expected, axis=-1)).all(), error


@pytest.mark.parametrize(("degree", "order"), [(2, 0), (8, 8), (31, 6), (200, 200)])
def test_the_harmonics_hold_everywhere_and_at_the_poles(degree, order):
    terms = real.coefficients(degree)[:, :, : order + 1]
    directions = np.r_[np.random.default_rng(0).normal(size=(5, 3)), np.eye(3), [[0, 0, -1]]]
    heights = np.geomspace(30, 1.01, len(directions))[:, None]
    positions = directions / np.linalg.norm(directions, axis=1, keepdims=True) * heights
    pull = jax.jit(lambda terms, positions: harmonics.pull(harmonics.expand(*terms), positions))
    expected = [real.field(terms, position, 1.0) / MU for position in positions]
    assert_close(np.asarray(pull(terms, positions.T)).T, expected)


@pytest.mark.parametrize("degree", [3, 26])  # written out, and in bands
def test_the_harmonics_gradient_holds_for_one_spacecraft_at_a_pole(degree):
    terms, pole = real.coefficients(degree), np.array([0, 0, 1.05])

    def pull(position):
        return harmonics.pull(harmonics.expand(*terms), position)

    found, gradient = jax.jit(lambda at: (pull(at), jax.jacfwd(pull)(at)))(pole)
    assert_close(found, real.field(terms, pole, 1.0) / MU)
    ahead, behind = (
        np.array([real.field(terms, pole + step, 1.0) for step in size * np.eye(3)])
        for size in (1e-5, -1e-5)
    )
    assert_close(gradient, (ahead - behind) / (2e-5 * MU), 1e-7)


def test_the_field_turns_with_the_moon():
    axes = real.spice_axes("MOON_PA_DE440", EPOCH_ET + 65536)[0, :3, :3]
    fixed = np.array([[0, 0, 1800], [0, 0, -1760], [1200, -900, 1500]]) / LENGTH_KM
    expected = [real.field(real.coefficients(8), position) @ axes for position in fixed]
    assert_close(accelerations(Gravity(8), fixed @ axes), expected, 3e-12)  # SPICE's rounding


def test_sunlight_fades_through_both_shadows():
    earth, sun = (independent.body(name, [TIME])[0, :3] for name in ("EARTH", "SUN"))
    positions = []
    # The last is so far behind the Moon that the eclipse is annular.
    for centre, radius, behind in (0 * earth, 1737.4, 9e3), (earth, 6378, 4e5), (0 * sun, 0, 5e5):
        away = (centre - sun) / np.linalg.norm(centre - sun)
        across = np.cross(away, [0, 0, 1]) / np.linalg.norm(np.cross(away, [0, 0, 1]))
        widths = radius + behind * np.linspace(-0.009, 0.009, 14)
        positions += [centre + (behind * away + width * across) / LENGTH_KM for width in widths]
    full = np.array([real.sunlight(at, earth, sun, 1.8 * 2 / 850, False) for at in positions])
    expected = np.array([real.sunlight(at, earth, sun, 1.8 * 2 / 850) for at in positions])
    light = expected[:, 0] / full[:, 0]
    assert (light == 0).sum() > 4 and (light == 1).sum() > 4 and (light % 1 > 0).sum() > 20
    found = accelerations(SolarPressure(2, 850, 1.8), positions)
    np.testing.assert_allclose(found, expected, atol=1e-12 * np.abs(full).max(), rtol=0)
    assert_close(accelerations(SolarPressure(2, 850, 1.8, shadow=False), positions), full)


def test_the_planets_tides():
    position, expected = np.array([0.1, -0.12, 0.05]), 0
    for name, gm in ("JUPITER BARYCENTER", 126712764.1), ("VENUS BARYCENTER", 324858.592):
        at = independent.body(name, [TIME])[0, :3].astype(np.longdouble)
        expected += (independent.pull(gm, at - position) - independent.pull(gm, at)).astype(float)
    found = accelerations(Planets("Jupiter", "venus"), [position])
    assert_close(found, [expected * TIME_S**2 / LENGTH_KM**3], 1e-11)  # a small difference


def test_the_earths_bulge_is_a_zonal_harmonic_about_its_pole():
    centuries = (EPOCH_ET + 65536) / 3155760000
    ascension, declination = np.radians([-0.641 * centuries, 90 - 0.557 * centuries])
    axes = real.spiceypy.eul2m(0.0, np.pi / 2 - declination, np.pi / 2 + ascension, 3, 1, 3)
    terms = np.zeros((2, 3, 1))
    terms[0, 2] = -1.08262668e-3 / np.sqrt(5) * (1 - MU) / MU
    position, earth = np.array([0.1, -0.12, 0.05]), independent.body("EARTH", [TIME])[0, :3]
    on_craft, on_moon = (
        real.field(terms, axes @ (at - earth), 6378.137 / LENGTH_KM) @ axes for at in (position, 0)
    )
    assert_close(accelerations(EarthJ2(), [position]), [on_craft - on_moon])


def test_the_vector_field_is_the_sum_of_the_forces():
    model = fddc.EphemerisModel(EPOCH, 1.0, forces=[Gravity(8), SolarPressure(2, 850, 1.8)])
    state = np.array([0.004, -0.003, 0.002, 0.1, 0.2, 0.3])
    expected = real.real_field(0.2, 8, 1.8 * 2 / 850)(TIME, state)
    assert_close(jax.jit(type(model).vector_field)(model, TIME, state), expected, 1e-14)


class Scalar(Force):
    def acceleration(self, position, bodies):
        return jnp.linalg.norm(position)


def flown(*forces):
    model = fddc.EphemerisModel(EPOCH, 1.0, forces=forces)
    return model.vector_field(0.0, jnp.ones(6))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Gravity(1201), "degree is 1201"),
        (lambda: Gravity(8.5), "whole number"),
        (lambda: Gravity(4, 5), "order is 5"),
        (lambda: Gravity(8, file="absent.tab"), "Cannot read absent.tab"),
        (lambda: SolarPressure(2, -850), "mass_kg is -850"),
        (lambda: SolarPressure(-2, 850), "area_m2 is -2"),
        (lambda: SolarPressure("2", 850), "area_m2 is '2'"),
        (lambda: SolarPressure(2, 850, np.nan), "reflectivity is"),
        (lambda: SolarPressure(2, 850, shadow="no"), "True or False"),
        (lambda: Planets("jupitre"), "'jupiter'"),
        (lambda: Planets("Sun"), "always has"),
        (lambda: Planets(), "no names"),
        (lambda: fddc.CR3BP(forces=[Gravity(2)]), "CR3BP takes no forces"),
        (lambda: flown(Gravity(2), Gravity(3)), "Gravity twice"),
        (lambda: flown("gravity"), "subclass of fddc.Force"),
        (lambda: flown(SolarPressure([1, 2], 850)), "one value a row"),
        (lambda: flown(Scalar()), "Scalar.acceleration must return three"),
    ],
)
def test_bad_forces_are_refused(call, cause):
    with pytest.raises(fddc.InputError, match=cause):
        call()

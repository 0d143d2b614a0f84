"""Two-body motion on an ellipse, in forms that stay smooth as the ellipse becomes a circle."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

_Pair = tuple[jax.Array, jax.Array]
_Newton = tuple[jax.Array, jax.Array, int]  # the root so far, the last step, and the count of steps


@jax.custom_jvp
def solve_kepler(e_cos: jax.Array, e_sin: jax.Array) -> jax.Array:
    """The eccentric anomaly less the mean anomaly M, from e cos M and e sin M."""

    def newton(carry: _Newton) -> _Newton:
        lead, _, count = carry
        cos, sin = jnp.cos(lead), jnp.sin(lead)
        step = (e_sin * cos + e_cos * sin - lead) / (1 + e_sin * sin - e_cos * cos)
        return lead + step, step, count + 1

    def unfinished(carry: _Newton) -> jax.Array:
        # Convergence is quadratic, so a step this small leaves only rounding.
        return jnp.any(jnp.abs(carry[1]) > 1e-11) & (carry[2] < 64)

    start = 0.85 * jnp.hypot(e_cos, e_sin) * jnp.sign(e_sin)  # Danby's: converges for any e < 1
    return jax.lax.while_loop(unfinished, newton, (start, jnp.ones_like(start), 0))[0]


@solve_kepler.defjvp
def _solve_kepler_jvp(primals: _Pair, tangents: _Pair) -> tuple[jax.Array, jax.Array]:
    (e_cos, e_sin), (d_cos, d_sin) = primals, tangents
    lead = solve_kepler(e_cos, e_sin)
    cos, sin = jnp.cos(lead), jnp.sin(lead)
    return lead, (d_sin * cos + d_cos * sin) / (1 + e_sin * sin - e_cos * cos)


def dot(left: jax.Array, right: jax.Array) -> jax.Array:
    # Written out because XLA runs a batch of small products one call at a time.
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


def turn(x: ArrayLike, y: ArrayLike, angle: ArrayLike) -> tuple[jax.Array, jax.Array]:
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def ellipse(state: jax.Array, gm: ArrayLike) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The semi-major axis, then e cos E and e sin E for the eccentric anomaly E."""
    position, velocity = state[:3], state[3:]
    radius = jnp.sqrt(dot(position, position))
    a = 1 / (2 / radius - dot(velocity, velocity) / gm)
    return a, 1 - radius / a, dot(position, velocity) / jnp.sqrt(gm * a)


def coast(state: jax.Array, gm: ArrayLike, duration: ArrayLike) -> jax.Array:
    """The state after two-body motion, by Lagrange's coefficients, which need no angles."""
    a, e_cos, e_sin = ellipse(state, gm)
    mean_motion = jnp.sqrt(gm / a**3)
    to_mean = mean_motion * duration - e_sin
    cos, sin = turn(1.0, 0.0, to_mean + solve_kepler(*turn(e_cos, e_sin, to_mean)))
    before, after = 1 - e_cos, 1 - e_cos * cos + e_sin * sin  # radii, in units of a
    f, g = 1 - (1 - cos) / before, (before * sin + e_sin * (1 - cos)) / mean_motion
    f_rate, g_rate = -mean_motion * sin / (before * after), 1 - (1 - cos) / after
    position, velocity = state[:3], state[3:]
    return jnp.concatenate([f * position + g * velocity, f_rate * position + g_rate * velocity])

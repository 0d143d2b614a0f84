"""The eigenvalues of a monodromy matrix, and its centre modes."""

import numpy as np

from fddc_jax.seeds.arcs import fly

_ON_CIRCLE = 1e-6


def multipliers(mu: float, state: np.ndarray, period: float) -> np.ndarray:
    """The pair at one, then the other two pairs, the less stable first.

    The pair at one is defective, so an eigenvalue solver would split it by the square root of
    the integration error. Axes along the flow and the energy gradient take it out beforehand.
    """
    monodromy = fly(mu, state, period).jacobian[:6, :6]
    flow = fly(mu, state, 0.0).rate[:6]
    axes, _ = np.linalg.qr(np.column_stack([flow, symplectic_dual(flow)]), mode="complete")
    turned = axes.T @ monodromy @ axes
    others = np.linalg.eigvals(turned[2:, 2:]).astype(complex).tolist()
    ordered = []
    while others:
        first = max(others, key=lambda z: (round(abs(z) / _ON_CIRCLE), z.imag > 0, z.real))
        others.remove(first)
        partner = min(others, key=lambda z: abs(z * first - 1))
        others.remove(partner)
        ordered += [first, partner]
    return np.array([turned[0, 0], turned[1, 1], *ordered])


def symplectic_dual(directions: np.ndarray) -> np.ndarray:
    """The gradient of what generates a motion: for the flow itself, that of the energy."""
    x, y, z, vx, vy, vz = directions.T
    return np.array([2 * y - vx, -2 * x - vy, -vz, x, y, z]).T


def rotation_numbers(monodromy: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """The angle of each centre mode: any in-plane mode first, and otherwise the slower."""
    centres = [z for z in eigenvalues[2:] if z.imag > 0 and abs(abs(z) - 1) < _ON_CIRCLE]
    angles = np.angle(centres).tolist()
    return np.array(sorted(angles, key=lambda angle: (is_vertical(monodromy, angle), angle)))


def centre_vector(monodromy: np.ndarray, angle: float) -> np.ndarray:
    return np.linalg.svd(monodromy - np.exp(1j * angle) * np.eye(6))[2][-1].conj()


def is_vertical(monodromy: np.ndarray, angle: float) -> bool:
    """Whether a centre mode moves z alone, as one of a planar orbit's can."""
    return bool(np.linalg.norm(centre_vector(monodromy, angle)[[0, 1, 3, 4]]) < 1e-6)

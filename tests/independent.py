"""Flights and spectra that share no numerics with the package: SciPy, SPICE and plain sums."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

import ephemeris_cache

MU = 0.012150584269940356
MU_SUN = 1.3271244004193930e11 / (398600.43543609593 + 4902.8000661637961)
LENGTH_KM, TIME_S = 384747.99201129237, 375699.8590849912
EPOCH = "2024-09-23T00:00:00 TDB"
EPOCH_ET = (2460576.5 - 2451545.0) * 86400
DRO_GUESS = np.array([0.929817046666844, 0, 0, 0.01, 0.522717065584611, 0])


def pull(gm, towards):
    return gm * towards / (towards @ towards) ** 1.5


def cr3bp(time, state, mu=MU):
    r, v = state[:3], state[3:]
    gravity = pull(1 - mu, [-mu, 0, 0] - r) + pull(mu, [1 - mu, 0, 0] - r)
    return np.r_[v, gravity + np.array([r[0] + 2 * v[1], r[1] - 2 * v[0], 0])]


def body(name, times, epoch_et=EPOCH_ET):
    states = ephemeris_cache.body_states(name, epoch_et + np.asarray(times) * TIME_S)
    return states / np.repeat([LENGTH_KM, LENGTH_KM / TIME_S], 3)


def ephemeris(first, last, epoch_et=EPOCH_ET):
    """The vector field between two times, with the bodies from SPICE every six minutes."""
    nodes = np.linspace(first, last, int((last - first) / 1e-3) + 2)
    both = np.stack([body(name, nodes, epoch_et) for name in ("EARTH", "SUN")], 1)
    bodies = CubicHermiteSpline(nodes, both[..., :3], both[..., 3:])

    def rate(time, state):
        r = state[:3]
        tides = (
            pull(gm, at - r) - pull(gm, at)
            for gm, at in zip((1 - MU, MU_SUN), bodies(time), strict=True)
        )
        return np.r_[state[3:], pull(MU, -r) + sum(tides)]

    return rate


def fly(rate, state, times):
    span = times[0], times[-1]
    return solve_ivp(rate, span, np.asarray(state), "DOP853", times, rtol=3e-14, atol=1e-15).y.T


def peaks(signal, step, count):
    """The paper's L-NAFF. Rows of frequency, amplitude and phase."""
    signal = np.asarray(signal)
    times = np.arange(signal.size) * step
    width = 2 * np.pi / (signal.size * step)
    window = (1 - np.cos(width * times)) ** 2
    rest, found = signal - np.average(signal, weights=window), []
    for _ in range(count):
        weighted = rest * window

        def slope(frequency, weighted=weighted):
            wave = weighted * np.exp(-1j * frequency * times)
            return (np.conj(wave.sum()) * (-1j * times * wave).sum()).real

        start = np.argmax(np.abs(np.fft.rfft(weighted, 8 * signal.size))) * width / 8
        frequency = brentq(slope, start - width / 8, start + width / 8, xtol=1e-15)
        basis = np.stack([np.cos(frequency * times), -np.sin(frequency * times)])
        phasor = np.linalg.solve((basis * window) @ basis.T, basis @ weighted)
        rest = rest - phasor @ basis
        found.append((frequency, np.hypot(*phasor), np.arctan2(phasor[1], phasor[0])))
    return np.array(found)


def nearest(found, frequency):
    return found[np.argmin(np.abs(found[:, 0] - frequency))]


def angle_between(first, second):
    return np.abs(np.angle(np.exp(1j * (np.asarray(first) - second))))


def eccentricities(inertial_states):
    r, v = np.split(np.asarray(inertial_states), 2, axis=-1)
    vector = np.cross(v, np.cross(r, v)) / MU - r / np.linalg.norm(r, axis=-1, keepdims=True)
    return np.linalg.norm(vector, axis=-1)

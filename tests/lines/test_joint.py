import jax
import numpy as np
import pytest

from fddc_jax.lines.agreement import agree, stands_alone
from fddc_jax.spectrum.refiners.joint import Neighbours, joint

measure = jax.jit(joint)


def beside(offsets, fitted):
    """Two modes. The neighbours of the first ride with it, and those of the second stand still."""
    multiples = np.zeros((2, 3, 2))
    multiples[0, :, 0] = 1
    return Neighbours(multiples, np.array(offsets), np.ones((2, 3), bool), np.array(fitted))


def as_values(bins, size, phase):
    return [bins, size * np.cos(phase), size * np.sin(phase)]


def crowd(rng, plant, window):
    """A large mode and a small one, each with three lines 0.5 to 3 bins from one another."""
    lines, offsets = [], []
    for size, others in ((1.0, 0.1), (rng.choice([0, 0.3]), 1.0)):
        bins, gaps = rng.uniform(7, 900), rng.uniform(0.5, 3, 3)
        offsets.append(np.array([-gaps[0], gaps[1], gaps[1] + gaps[2]]))
        sizes = [size, *rng.uniform(0, others, 3)]
        lines.append(np.column_stack([bins + np.r_[0, offsets[-1]], sizes, rng.uniform(-3, 3, 4)]))
    signals = window.pad(np.array([5 + plant(rows) for rows in lines]))
    truth = np.array([as_values(*rows[0]) for rows in lines])
    return signals, beside([offsets[0], truth[1, 0] + offsets[1]], [True, False]), truth


@pytest.mark.parametrize("seed", range(25))
def test_planted_lines_are_recovered(seed, plant, window):
    rng = np.random.default_rng(seed)
    signals, neighbours, truth = crowd(rng, plant, window)
    start = truth[:, 0] + [rng.uniform(-0.1, 0.1), 0]
    np.testing.assert_allclose(
        measure(signals, window, start, neighbours), truth, atol=1e-9, rtol=0
    )


def test_derivatives_match_differences_in_both_modes_and_in_a_batch(plant, window):
    rng = np.random.default_rng(1)
    signals, neighbours, truth = crowd(rng, plant, window)
    signals = signals + 0.01 * rng.normal(size=signals.shape)  # so that a residual is left
    direction, weights = rng.normal(size=signals.shape), rng.normal(size=truth.shape)

    def total(step):
        moved = neighbours._replace(offset=neighbours.offset + 0.1 * step)
        values = joint(signals + step * direction, window, truth[:, 0] + 0.2 * step, moved)
        return (weights * values).sum()

    def slopes(step):
        (value, slope), (_, bend) = jax.jvp(jax.value_and_grad(total), (step,), (1.0,))
        return value, slope, bend

    value, slope, bend = np.array(jax.jit(jax.vmap(slopes))(np.array([-1e-5, 0, 1e-5])))
    assert slope[1] == pytest.approx((value[2] - value[0]) / 2e-5, rel=1e-6)
    assert bend[1] == pytest.approx((slope[2] - slope[0]) / 2e-5, rel=1e-6)


def test_a_peak_that_stands_alone_agrees_with_the_truth(plant, window):
    """L-NAFF is the joint measure with no neighbours."""
    rng, verdicts = np.random.default_rng(2), []
    none = beside(np.zeros((2, 3)), [True, True])._replace(present=np.zeros((2, 3), bool))
    for _ in range(150):
        mode, size = (rng.uniform(20, 900), 1.0, rng.uniform(-3, 3)), 10 ** rng.uniform(-3.5, -1)
        gap, wide = rng.uniform(0.45, 4) * rng.choice([-1, 1]), rng.uniform(1, 4)
        one = [(mode[0] + gap, size, rng.uniform(-3, 3))]
        pair = [(mode[0] + side * wide, size, rng.uniform(-3, 3)) for side in (-1, 1)]
        signals = window.pad(np.array([plant([mode, *one]), plant([mode, *pair])]))
        naff = np.asarray(measure(signals, window, np.full(2, mode[0]), none))
        truth, scale = np.array([as_values(*mode)] * 2), np.zeros(2)
        verdicts += zip(
            stands_alone(signals, window, 1.0, naff, scale), agree(naff, truth, scale), strict=True
        )
    assert set(verdicts) == {(True, True), (False, True), (False, False)}


def test_a_mode_that_cancels_a_line_does_not_stand_alone(plant, window):
    leak = np.sinc(0.7 + np.arange(-2, 3)) @ np.array([1, 4, 6, 4, 1]) / 6
    cancelling = plant([(100.7, 1.0, -np.pi * 100.7), (100.0, -leak, 0.0)])
    signals = window.pad(np.array([cancelling, plant([(300.2, 1.0, 0.0)])]))
    gone = np.array([[100.0, 0, 0]] * 2)
    assert stands_alone(signals, window, 1.0, gone, np.ones(2)).tolist() == [False, True]

import numpy as np
import pytest
import spiceypy
from independent_forces import spice_axes
from numpy.polynomial import chebyshev

import ephemeris_cache
from ephemeris_cache.orientation import check_orientation, orientation_table

YEAR = 31557600.0


@pytest.mark.parametrize(("years", "tolerance"), [((-5, 45), 2e-12), ((-449, 649), 3e-11)])
def test_the_axes_and_their_rates_are_spices(years, tolerance):
    """SPICE's own third angle, of up to 50,000 radians, is rounded by this much."""
    ets = np.random.default_rng(0).uniform(*years, 200) * YEAR
    loaded = spiceypy.ktotal("ALL")
    matrices, rates = ephemeris_cache.principal_axes(ets)
    assert spiceypy.ktotal("ALL") == loaded
    expected = spice_axes("MOON_PA_DE440", ets)
    np.testing.assert_allclose(matrices, expected[:, :3, :3], atol=tolerance, rtol=0)
    np.testing.assert_allclose(rates, expected[:, 3:, :3], atol=3e-6 * tolerance, rtol=0)
    mean_earth = spice_axes("MOON_ME_DE440_ME421", ets)[:, :3, :3]
    np.testing.assert_allclose(
        ephemeris_cache.TO_MEAN_EARTH @ matrices, mean_earth, atol=tolerance, rtol=0
    )


def test_the_table_holds_the_axes_up_to_the_edges_of_the_data():
    first, last = check_orientation(0, 0)
    for start, stop in (first, first + YEAR), (24 * YEAR, 25 * YEAR), (last - YEAR, last):
        table, ets = orientation_table(start, stop), np.linspace(start, stop, 999)
        index = np.minimum((ets - table.start_et) // table.interval_s, len(table.coefficients) - 1)
        scaled = 2 * (ets - (table.start_et + index * table.interval_s)) / table.interval_s - 1
        series = table.coefficients[index.astype(int)].transpose(1, 2, 0)
        found = chebyshev.chebval(scaled, series, tensor=False).T.reshape(-1, 3, 3)
        np.testing.assert_allclose(
            found, ephemeris_cache.principal_axes(ets)[0], atol=2e-14, rtol=0
        )


def test_times_outside_the_data_are_refused():
    with pytest.raises(ephemeris_cache.EphemerisError, match=r"orientation data.*1550.* to 2650"):
        ephemeris_cache.principal_axes([0, 700 * YEAR])

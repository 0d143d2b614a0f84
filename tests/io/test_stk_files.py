import gzip

import numpy as np
import pytest
from trajectory_files import BETWEEN, ETS, about, assert_on_orbit, orbit, stamps, stk

from fddc_jax.errors import DesignWarning, InputError


@pytest.mark.filterwarnings("error")
def test_units_centres_and_clocks(read):
    states = orbit(ETS)
    assert_on_orbit(read(stk(states)))
    assert_on_orbit(read(stk(states, per_km=1, DistanceUnit="Kilometers").upper()))
    assert_on_orbit(read(stk(about("EARTH", ETS), CentralBody=None, CoordinateSystem="J2000")))
    dates = stamps(ETS, "DD Mon YYYY HR:MN:SC.###### ::UTC ::RND")
    assert_on_orbit(read(stk(states, times=dates, TimeFormat="UTCG", ScenarioEpoch=None)))
    dates = stamps(ETS, "YYYY-MM-DDTHR:MN:SC.###### ::UTC ::RND")
    assert_on_orbit(read(stk(states, times=dates, TimeFormat="ISO-YMD")))


def test_with_accelerations_or_without_velocities(read):
    assert_on_orbit(read(stk(orbit(ETS)[:, [*range(6), 0, 1, 2]], layout="EphemerisTimePosVelAcc")))
    assert_on_orbit(read(stk(orbit(ETS)[:, :3], layout="EphemerisTimePos")), km=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_however_it_was_saved(read, encoding):
    covariance = "NumberOfCovariancePoints 1\nCovarianceTimePos\n0 1 0 1 0 0 1\nEND Ephemeris"
    text = stk(orbit(ETS)).replace("END Ephemeris", covariance).replace("a test", "André")
    assert_on_orbit(read(gzip.compress(text.replace("\n", "\r\n").encode(encoding))))


@pytest.mark.parametrize("layout", ["EphemerisTimePosVel", "EphemerisTimePos"])
def test_no_interpolation_crosses_a_boundary(read, layout):
    kicked = orbit([ETS[80]])[0] + [0, 0, 0, 0.05, 0, 0]
    ets, states = (
        np.r_[ETS[:81], ETS[80:]],
        np.r_[orbit(ETS[:81]), orbit(ETS[80:], kicked, ETS[80])],
    )
    if layout == "EphemerisTimePos":
        ets, states = ETS, np.delete(states, 80, axis=0)[:, :3]
    text = stk(states, ets, layout=layout)
    boundary = text.partition(layout)[2].split("\n")[82].split()[0]
    block = f"BEGIN SegmentBoundaryTimes\n {boundary}\nEND SegmentBoundaryTimes\n"
    truth = np.where(BETWEEN[:, None] < ETS[80], orbit(BETWEEN), orbit(BETWEEN, kicked, ETS[80]))
    found = read(text.replace(layout, block + layout)).states_at(BETWEEN)
    np.testing.assert_allclose(found, truth, rtol=0, atol=1e-3)


def test_only_the_declared_states_count(read):
    with pytest.warns(DesignWarning, match="declares 100 states.*holds 161"):
        trajectory = read(stk(orbit(ETS), NumberOfEphemerisPoints=100))
    assert trajectory.stop_et == pytest.approx(ETS[99], rel=0, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"CoordinateSystem": "TrueOfDate"}, r"TrueOfDate \(row 8\)"),
        ({"CoordinateSystem": "Inertial"}, "Inertial"),
        ({"CoordinateSystem": None, "CentralBody": "Earth"}, r"Fixed \(STK's default"),
        ({"CentralBody": "Vulcan"}, "Vulcan"),
        ({"DistanceUnit": "Furlongs"}, "Furlongs"),
        ({"ScenarioEpoch": None}, "no ScenarioEpoch"),
        ({"ScenarioEpoch": "32 Dec 2016"}, "row 5"),
        ({"layout": "EphemerisLLATimePosVel"}, "EphemerisLLATimePosVel"),
        ({"layout": "EphemerisTimePos"}, "row 11 is not a time with 3"),
        ({"layout": "AttitudeTimeQuaternions"}, "no states"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(read, changes, cause):
    with pytest.raises(InputError, match=cause):
        read(stk(orbit(ETS), **changes))


def test_a_file_cut_short_names_its_last_row(read):
    text = stk(orbit(ETS))
    for size in np.random.default_rng(0).integers(400, len(text) - 20, 30):
        with pytest.raises(InputError, match=f"row {len(text[:size].splitlines())},.*cut short"):
            read(text[:size])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("columns", [3, 6])
def test_damage_ends_in_a_trajectory_or_a_message(read, columns):
    generator, outcomes = np.random.default_rng(columns), set()
    text = stk(
        orbit(ETS[:9])[:, :columns].round(3), ETS[:9], layout="EphemerisTimePosVel"[: 13 + columns]
    )
    for _ in range(300):
        letters = list(text)
        for place in generator.integers(len(letters), size=2):
            letters[place] = generator.choice(list("\n #-e.09x"))
        try:
            trajectory = read("".join(letters))
            assert np.isfinite(trajectory.states_at([trajectory.start_et])).all()
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}

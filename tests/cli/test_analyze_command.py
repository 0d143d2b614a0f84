import io
import json
import re
import subprocess
import sys

import numpy as np
import pytest

from ephemeris_cache import body_states
from fddc_jax.cli.main import main
from fddc_jax.constants import EARTH_MOON
from fddc_jax.io.writers.nodes import Segment
from fddc_jax.io.writers.oem import oem_bytes

SAMPLES = 512  # everywhere, so that each method compiles once
TIMES = np.arange(SAMPLES) / 7
VALUES = 3 + 2 * np.cos(4.1 * TIMES + 0.5) + 0.25 * np.cos(9.3 * TIMES - 1)


@pytest.fixture
def analyze(tmp_path, capsys):
    def analyze(content, *options, status=0):
        path = tmp_path / "file.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        assert main(["analyze", str(path), "--peaks", "2", *options]) == status
        out, err = capsys.readouterr()
        if "--json" in options and status == 0:
            return json.loads(out, parse_constant=pytest.fail)
        return out + err

    return analyze


def table(times, values=VALUES):
    return "time (s),other,x\n" + "".join(
        f"{t},0,{x}\n" for t, x in zip(times, values, strict=True)
    )


@pytest.mark.parametrize("method", ["naff", "collocation"])
def test_the_peaks_of_a_table(analyze, method):
    result = analyze(table(TIMES + 100), "--column", "X", "--method", method, "--json")
    assert (result["time_unit"], result["method"]) == ("s", method)
    assert result["mean"] == pytest.approx(3, abs=1e-6)
    found = [
        [p[key] for key in ("frequency", "amplitude", "phase", "period")] for p in result["peaks"]
    ]
    expected = [[4.1, 2, 0.5, 2 * np.pi / 4.1], [9.3, 0.25, -1, 2 * np.pi / 9.3]]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_error_of_a_frequency_covers_the_rounding_of_the_times(analyze):
    step = np.pi / 22
    values = np.cos(4.1 * step * np.arange(SAMPLES))
    text = table(np.round(step * np.arange(SAMPLES), 2), values)
    peak = analyze(text, "--column", "x", "--json")["peaks"][0]
    assert 1e-9 < abs(peak["frequency"] - 4.1) <= peak["frequency_error"] < 1e-4


def test_dates_give_radians_per_day(analyze):
    dates = np.datetime64("2024-01-01T00:00") + 360 * np.arange(SAMPLES)
    result = analyze(table(dates), "--column", "x", "--json")
    assert result["time_unit"] == "day"
    assert result["peaks"][0]["frequency"] == pytest.approx(4.1 / 7 * 4)


def test_a_constant_has_only_flagged_peaks(analyze):
    assert all(peak["noise"] for peak in analyze(table(TIMES), "--json")["peaks"])
    assert "noise or rounding could explain it" in analyze(table(TIMES))


def test_columns_share_their_frequencies(analyze):
    other = 0.5 * np.cos(9.3 * TIMES + 2)
    text = "t,x,y\n" + "".join(f"{t},{x},{y}\n" for t, x, y in np.c_[TIMES, VALUES, other])
    result = analyze(text, "--column", "y", "--column", "x", "--json")
    first, second = result["peaks"]
    assert result["column"] == ["y", "x"] and result["mean"] == pytest.approx([0, 3], abs=1e-6)
    assert [first["frequency"], *first["amplitude"]] == pytest.approx([4.1, 0, 2], abs=1e-5)
    assert [second["frequency"], *second["phase"]] == pytest.approx([9.3, 2, -1], abs=1e-5)
    rows = [row.split() for row in analyze(text, "--column", "y", "--column", "x").splitlines()]
    assert rows[-1][0] == "x" and float(rows[-1][1]) == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize("jitter", [0, 0.005])
def test_a_complex_signal_has_signed_frequencies(analyze, jitter):
    times = (TIMES + jitter * np.sin(np.arange(SAMPLES)))[:480]
    values = 1j + 2 * np.exp(1j * (0.5 - 4.1 * times)) + 0.25 * np.exp(4.1j * times)
    text = "t,x,y\n" + "".join(
        f"{t},{x},{y}\n" for t, x, y in np.c_[times, values.real, values.imag]
    )
    np.save(array := io.BytesIO(), np.c_[times, values])
    for content, options in (text, ["--column", "x", "--imaginary", "y"]), (array.getvalue(), []):
        result = analyze(content, *options, "--json")
        assert result["mean"] == pytest.approx({"real": 0, "imaginary": 1}, abs=1e-5)
        found = [[p[key] for key in ("frequency", "amplitude", "phase")] for p in result["peaks"]]
        np.testing.assert_allclose(found, [[-4.1, 2, 0.5], [4.1, 0.25, 0]], atol=1e-5)
        assert all(peak["period"] > 0 and peak["frequency_error"] > 0 for peak in result["peaks"])
        assert "has a sign" in analyze(content, *options)


def test_the_lines_of_a_trajectory_near_the_moon_are_labelled(analyze):
    """The path circles the Moon clockwise, in a plane that turns with the Earth."""
    times, anomalistic = np.linspace(0, 100, 4000), EARTH_MOON.forcing["anomalistic"]

    def position(times):
        earth = body_states("earth", 8e8 + times * EARTH_MOON.time_s)
        x, normal = -earth[:, :3], np.cross(earth[:, :3], earth[:, 3:])
        y = np.cross(normal / np.linalg.norm(normal, axis=1)[:, None], x)
        path = 0.06 * np.exp(-8.7j * times) + 0.004 * np.exp(-1j * (8.7 + anomalistic) * times)
        return path.real[:, None] * x + path.imag[:, None] * y

    velocity = (position(times + 1e-4) - position(times - 1e-4)) / (2e-4 * EARTH_MOON.time_s)
    segment = Segment(8e8 + times * EARTH_MOON.time_s, np.c_[position(times), velocity])
    message, options = oem_bytes("circle", [segment], []), ["--samples", str(SAMPLES)]
    result = analyze(message, *options, "--json")
    assert [(mode["name"], mode["kind"]) for mode in result["free"]] == [("C", "orbit")]
    assert [peak["multiples"] for peak in result["peaks"]] == [{"C": 1}, {"C": 1, "anomalistic": 1}]
    assert "C + anomalistic" in analyze(message, *options)
    signed = analyze(message, *options, "--column", "X", "--imaginary", "y", "--json")
    assert signed["peaks"][1]["multiples"] == {"C": -1, "anomalistic": -1}
    assert "  -C - anomalistic" in analyze(message, *options, "--column", "x", "--imaginary", "y")


def test_a_trajectory_is_analyzed_in_the_units_of_problem_files(analyze):
    """The path swings along the Earth-Moon line, in proportion to their distance."""
    times = np.linspace(0, 20, 700)
    ets = 8e8 + times * EARTH_MOON.time_s
    earth = body_states("earth", ets)
    swing = 0.2 + 0.05 * np.cos(6.5 * times + 1)
    states = -swing[:, None] * earth
    states[:, 3:] += (
        0.05 * 6.5 * np.sin(6.5 * times + 1)[:, None] * earth[:, :3] / EARTH_MOON.time_s
    )
    message = oem_bytes("swing", [Segment(ets, states)], [])
    result = analyze(message, "--samples", str(SAMPLES), "--json")
    peak = result["peaks"][0]
    assert result["time_unit"] == "nondimensional"
    assert result["mean"] == pytest.approx(1.2 - EARTH_MOON.mu, abs=1e-6)
    assert [peak["frequency"], peak["amplitude"], peak["phase"]] == pytest.approx(
        [6.5, 0.05, 1], 1e-4
    )
    assert peak["period_days"] == pytest.approx(2 * np.pi / 6.5 * 4.348377, 1e-4)
    report = analyze(message, "--samples", str(SAMPLES), "--start", "2025-05-20")
    assert "No labels" in analyze(message, "--samples", str(SAMPLES), "--start", "2025-07-25")
    assert "in days" in report and "from 2025-05-20T00:00:00" in report
    assert "x, y or z" in analyze(message, "--column", "r", status=2)
    assert "--time does not apply" in analyze(message, "--time", "t", status=2)
    assert "leaves out 2020-01-01" in analyze(message, "--start", "2020-01-01", status=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--peaks", "0"], "peaks is 0"),
        (["--step", "-1"], "--step is -1"),
        (["--samples", "64"], "--samples does not apply"),
        (["--time", "when"], "no column 'when'"),
        (["--imaginary", "x"], "Give them in pairs"),
    ],
)
def test_bad_options_name_the_cause(analyze, options, cause):
    assert cause in analyze(table(TIMES), *options, status=2)


def test_a_broken_table_from_a_pipe_is_refused_without_jax():
    script = (
        "import sys; from fddc_jax.cli.main import main; "
        "print(main(['analyze', '/dev/stdin']), 'jax' in sys.modules)"
    )
    text = table(np.delete(TIMES, 9), VALUES[1:])
    done = subprocess.run(
        [sys.executable, "-c", script], input=text, text=True, capture_output=True
    )
    assert done.stdout.split() == ["2", "False"]
    assert "row 11" in done.stderr and "gap" in done.stderr


@pytest.mark.parametrize("method", ["naff", "collocation"])
@pytest.mark.parametrize("rate", [0.3, -40.0])
def test_a_drift_is_named_and_is_no_peak(analyze, rate, method):
    text, options = table(TIMES, VALUES + rate * TIMES), ("--column", "x", "--method", method)
    result = analyze(text, *options, "--json")
    assert result["drift"] == pytest.approx(rate, abs=1e-6)
    assert [peak["frequency"] for peak in result["peaks"]] == pytest.approx([4.1, 9.3], abs=1e-5)
    named = re.search(r"Drift (\S+) per time unit", analyze(text, *options))
    assert float(named[1]) == pytest.approx(rate, abs=1e-6)
    assert "Drift" not in analyze(table(TIMES), *options)


def test_the_unit_and_the_error_of_resampling_are_reported(analyze):
    times = (TIMES + 0.03 * np.sin(np.arange(SAMPLES)))[:400]
    text = table(times, [f"{x} km" for x in 2 * np.cos(4.1 * times)])
    result = analyze(text, "--column", "x", "--json")
    assert result["unit"] == "km" and 0 < result["resampling_error"] < 1e-4
    assert result["peaks"][0]["frequency"] == pytest.approx(4.1, abs=1e-6)
    assert "Column x, in km, against" in analyze(text, "--column", "x")
    assert analyze(table(TIMES), "--json")["resampling_error"] is None

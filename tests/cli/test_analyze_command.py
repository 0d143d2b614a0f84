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

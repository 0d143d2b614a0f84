from pathlib import Path

import numpy as np
import pytest

import fddc_jax as fddc
from fddc_jax.epochs import calendar_date

RESULTS = Path(__file__).parents[1] / "promises" / "results"


@pytest.fixture(scope="session")
def stored():
    return lambda name: fddc.load_solution(RESULTS / f"{name}.json")


@pytest.fixture
def circles(tmp_path):
    """Writes an OEM of circular orbits, each a radius and two unit vectors of its plane."""

    def write(start_et, seconds, **orbits):
        lines = ["CCSDS_OEM_VERS = 2.0", "CREATION_DATE = 2025-01-01T00:00:00", "ORIGINATOR = TEST"]
        times = np.linspace(0, seconds, int(seconds / 300) + 2)
        dates = [calendar_date(start_et + time) for time in times]
        for name, (radius, *axes) in orbits.items():
            rate = np.sqrt(fddc.Constants().gm_moon_km3_s2 / radius**3)
            cos, sin = np.cos(rate * times), np.sin(rate * times)
            states = radius * np.hstack([np.c_[cos, sin] @ axes, rate * np.c_[-sin, cos] @ axes])
            lines += ["META_START", f"OBJECT_NAME = {name}", f"OBJECT_ID = {name}"]
            lines += ["CENTER_NAME = MOON", "REF_FRAME = ICRF", "TIME_SYSTEM = TDB"]
            lines += [f"START_TIME = {dates[0]}", f"STOP_TIME = {dates[-1]}", "META_STOP"]
            lines += [
                " ".join([date, *map(str, row)]) for date, row in zip(dates, states, strict=True)
            ]
        path = tmp_path / f"{'-'.join(orbits)}.oem"
        path.write_text("\n".join(lines) + "\n")
        return path

    return write

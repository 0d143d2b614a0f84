"""Time the table reader, and the export of each saved result that is named.

python benchmarks/files.py [DIR ...]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import spiceypy

from ephemeris_cache.spice import loaded
from fddc_jax.io.solution import load_solution
from fddc_jax.io.tables.reader import Choices, read_table
from fddc_jax.mission.export import export, naif_code
from fddc_jax.mission.setup import build_model
from fddc_jax.propagation.trajectory import states_at

STEP = 0.0256341


def table(rows: int, spelling: str) -> bytes:
    days = STEP * np.arange(rows)
    times = {
        "full precision": days,
        "three decimals": days.round(3),
        "ISO dates": (np.datetime64("2024-01-01") + (days * 864e5).astype("m8[ms]")).astype(str),
    }[spelling]
    pairs = zip(times.tolist(), np.cos(days).tolist(), strict=True)
    return "".join(f"{t},{x}\n" for t, x in pairs).encode()


def time_reading(spelling: str) -> None:
    seconds = []
    for rows in (2**17, 2**20):
        data, start = table(rows, spelling), time.process_time()
        signal = read_table(data, "table", Choices())
        seconds.append(time.process_time() - start)
    print(
        f"2^20 rows, {spelling}: {seconds[1]:.1f} s, {seconds[1] / seconds[0]:.1f} times that of "
        f"2^17 rows; step off by {abs(signal.step / STEP - 1):.0e} of itself"
    )


def time_export(directory: str, scratch: Path) -> None:
    solution = load_solution(directory)
    satellite, problem, constants = solution.satellites[0], solution.problem, solution.constants
    for format in ("oem", "spk"):
        start = time.process_time()
        (path,) = export(solution, scratch / format, format, satellite.name, overwrite=True)
        seconds = time.process_time() - start
        print(f"{directory}, {format}: {path.stat().st_size / 1e6:.1f} MB, {seconds:.1f} s")
    times = np.sort(np.random.default_rng(0).uniform(0, problem.span, 100_000))
    flown = states_at(build_model(problem), satellite.times, satellite.states, times)
    ets, code = problem.model.epoch_et + times * constants.time_s, naif_code(solution, satellite)
    with loaded(path):
        read = np.array([spiceypy.spkgps(code, et, "J2000", 301)[0] for et in ets.tolist()])
    misses = np.linalg.norm(read - flown[:, :3] * constants.length_km, axis=1)
    print(f"{directory}: SPICE is within {1000 * misses.max():.2f} m at {len(ets):,} random times")


if __name__ == "__main__":
    for spelling in ("full precision", "three decimals", "ISO dates"):
        time_reading(spelling)
    with tempfile.TemporaryDirectory() as scratch:
        for directory in sys.argv[1:]:
            time_export(directory, Path(scratch))

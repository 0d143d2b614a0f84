"""Orbits at many epochs, each flown again by the reference integrator.

Run as `python -m benchmarks.robustness.epochs modes`: the bundled `nrho` at twelve epochs, over a
month and a year, with its modes checked by `benchmarks.checks.line_fit`. With `eclipses`: six
ballistic years of it at ten random epochs, with perilunes of 3,200 to 3,560 km and no eclipse by
the Earth. With `dros`: ten years of a DRO at twenty random epochs, with a random period of 12 to 16
days and a random phase as targets. Unlike the campaign's, these need not have an answer.
"""

import argparse
import datetime
import random
import re
import time

import fddc_jax as fddc
from benchmarks.checks import line_fit, refly, requirements
from benchmarks.common import example_texts
from fddc_jax.runtime.backend import use_persistent_cache

DAYS_LATER = {
    "modes": (0, 3, 8, 13, 19, 25, 61, 118, 176, 233, 290, 347),
    "eclipses": sorted(random.Random(1).sample(range(6000), 10)),
    "dros": sorted(random.Random(2).sample(range(6000), 20)),
}
BAND = """
model = { kind = "ephemeris", epoch = "2024-01-01" }
sampling = { span = "6 yr" }
guess = { family = "halo-l2-south", resonance = "9:2" }
[constraints]
max_earth_eclipse = "0 min"
min_perilune_radius = "3200 km"
max_perilune_radius = "3560 km"
"""
DRO = """
model = {{ kind = "ephemeris", epoch = "2024-01-01" }}
sampling = {{ span = "10 yr" }}
guess = {{ family = "dro", period = "{period:.2f} day" }}
modes.C = {{ kind = "orbit", period = "{period:.2f} day", phase = {phase:.3f} }}
"""


def later(text: str, days: int) -> str:
    found = re.search(r'(?<=epoch = ")\d{4}-\d\d-\d\d', text)
    date = datetime.date.fromisoformat(found[0]) + datetime.timedelta(days=days)
    return text.replace(found[0], str(date), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=DAYS_LATER)
    what = parser.parse_args().what
    use_persistent_cache()
    text, check = example_texts()["nrho"], line_fit.check
    if what == "eclipses":
        text, check = BAND, requirements.check
    if what == "dros":
        check = refly.refly
    held = 0
    for days in DAYS_LATER[what]:
        if what == "dros":
            draw = random.Random(days)
            text = DRO.format(period=draw.uniform(12, 16), phase=draw.uniform(-3.14, 3.14))
            print(text.splitlines()[-1])
        start = time.perf_counter()
        solution = fddc.solve(fddc.parse_problem(later(text, days)))
        print(
            f"{days} days later, {time.perf_counter() - start:.0f} s", solution.satellite().message
        )
        held += solution.status == "converged" and check(solution)
    print(f"{held} of {len(DAYS_LATER[what])} converge and hold.")


if __name__ == "__main__":
    main()

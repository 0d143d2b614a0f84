"""The lowest format that holds a result, so that an older release opens all it can, and no more."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fddc_jax.constants import is_lunar
from fddc_jax.io.problem_data import ResultGuess, TrajectoryGuess
from fddc_jax.io.problem_reader import parse_toml

if TYPE_CHECKING:
    from fddc_jax.io.solution import Solution

_HALOS = [f"halo-l{point}-{side}" for point in "12" for side in ("north", "south")]
_ELEMENTS = dict.fromkeys(("a", "e", "i", "raan", "argp", "mean_anomaly"))
_MODES = {"*": dict.fromkeys(("signal", "peak", "near", "frequency", "amplitude", "phase"))}
_MODES["*"]["max_amplitude"] = None
_GUESS = {
    "frame": ["rotating", "inertial", "earth-orbit"],
    "family": ["dro", "lyapunov-l1", "lyapunov-l2", *_HALOS],
    "elements": _ELEMENTS,
    **dict.fromkeys(("state", "period", "resonance", "branch", "torus_amplitude")),
    **dict.fromkeys(("result", "trajectory", "satellite")),
}
# All that 0.1.0 reads in a problem: a table's keys, a list of choices, or None for any plain value.
_KNOWN = {
    "format": None,
    "model": dict.fromkeys(("kind", "epoch", "kernel", "mu")),
    "constants": dict.fromkeys(
        ("gm_earth_km3_s2", "gm_moon_km3_s2", "gm_sun_km3_s2", "length_km", "moon_radius_km")
    ),
    "sampling": dict.fromkeys(("span", "samples")),
    "shooting": dict.fromkeys(("patchpoints_per_revolution", "period")),
    "solver": {"refinement": ["naff", "collocation"], "*": None},
    "guess": _GUESS,
    "modes": _MODES,
    "satellites": {
        "guess": _GUESS,
        "modes": _MODES,
        "phase_offsets": {"*": None},
        **dict.fromkeys(("name", "relative_to")),
    },
}
_TABLES_OF_FORMAT_2 = {*_KNOWN, "sites", "constraints"}
_LIMITS_OF_FORMAT_2 = {"max_earth_eclipse", "max_moon_eclipse", "min_altitude", "min_coverage"}


def lowest_format(solution: "Solution") -> int:
    problem = parse_toml(solution.problem.source)
    if _is_past_format_2(solution, problem):
        return 3
    is_whole = "samples" in problem["sampling"]
    if "shooting" in problem:
        is_whole &= "patchpoints_per_revolution" in problem["shooting"]
    else:
        is_whole &= bool(problem.get("modes"))
    measures = {mode.measure for one in solution.satellites for mode in one.modes.values()}
    return 1 if is_whole and "joint" not in measures and all(_is_known(problem, _KNOWN)) else 2


def _is_past_format_2(solution: "Solution", document: dict[str, Any]) -> bool:
    """Above all for manoeuvres, which an older release would take for gaps."""
    problem, limits = solution.problem, document.get("constraints", {}).keys()
    has_new_keys = document.keys() - _TABLES_OF_FORMAT_2 or limits - _LIMITS_OF_FORMAT_2
    is_from_file = any(
        isinstance(s.guess, ResultGuess | TrajectoryGuess) for s in problem.satellites
    )
    return bool(
        has_new_keys
        or problem.inherited
        or (limits and not is_lunar(problem.constants))
        or (is_from_file and not (document.get("modes") or "shooting" in document))
        or any(one.manoeuvres or "guess" in one.choices for one in solution.satellites)
    )


def _is_known(value: Any, known: Any) -> Iterator[bool]:
    if not isinstance(known, dict):
        yield not isinstance(value, dict) and (known is None or value in known)
        return
    for table in value if isinstance(value, list) else [value]:
        for key, item in table.items():
            yield key in known or "*" in known
            yield from _is_known(item, known.get(key, known.get("*")))

"""Find one periodic orbit of the CR3BP, by its family and its period."""

import argparse
import json
from typing import Any

from fddc_jax.constants import SYSTEMS, Constants
from fddc_jax.runtime.backend import use_persistent_cache
from fddc_jax.seeds.request import FAMILIES
from fddc_jax.units import parse_quantity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("family", metavar="FAMILY", choices=FAMILIES, help=", ".join(FAMILIES))
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument("--period", metavar="P", help='nondimensional, or with a unit: "6.56 day"')
    size.add_argument("--resonance", metavar="N:M", help="N revolutions in M synodic months")
    parser.add_argument("--system", default="earth-moon", metavar="NAME", help=", ".join(SYSTEMS))
    parser.add_argument("--mu", type=float, help="the mass ratio (default: the system's)")
    parser.add_argument(
        "--branch", type=int, metavar="K", help="which orbit, from 1, if several have the period"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    constants = Constants(system=arguments.system)
    period, has_unit = _period(arguments.period, constants)
    use_persistent_cache()
    from fddc_jax.seeds.periodic import periodic_orbit, warn_of_units

    orbit = periodic_orbit(
        arguments.family,
        period=period,
        resonance=arguments.resonance,
        mu=arguments.mu,
        branch=arguments.branch,
        constants=constants,
    )
    if has_unit:
        warn_of_units(constants, orbit.mu)
    print(json.dumps(_record(orbit), allow_nan=False) if arguments.json else orbit)
    return 0


def _period(text: str | None, constants: Constants) -> tuple[float | None, bool]:
    """The nondimensional period, and whether it was given with a unit."""
    if text is None:
        return None, False
    try:
        return float(text), False
    except ValueError:
        return parse_quantity(text, "time", constants), True


def _record(orbit: Any) -> dict[str, Any]:
    return {
        "format": 1,
        "family": orbit.family,
        "system": orbit.constants.system,
        "mu": orbit.mu,
        "state": orbit.state.tolist(),
        "period": orbit.period,
        "jacobi": orbit.jacobi,
        "stability_index": orbit.stability_index,
        "eigenvalues": [[value.real, value.imag] for value in orbit.eigenvalues.tolist()],
        "rotation_numbers": orbit.rotation_numbers.tolist(),
        "centre_frequencies": orbit.centre_frequencies.tolist(),
        "monodromy": orbit.monodromy.tolist(),
    }

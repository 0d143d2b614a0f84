"""Find one orbit of the CR3BP, by its family and its period or size."""

import argparse
import json
from typing import Any

from fddc_jax.constants import SYSTEMS, Constants
from fddc_jax.errors import InputError
from fddc_jax.runtime.backend import use_persistent_cache
from fddc_jax.seeds.request import FAMILIES, LISSAJOUS
from fddc_jax.units import parse_quantity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = FAMILIES + LISSAJOUS
    parser.add_argument("family", metavar="FAMILY", choices=names, help=", ".join(names))
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument("--period", metavar="P", help='nondimensional, or with a unit: "6.56 day"')
    size.add_argument("--resonance", metavar="N:M", help="N revolutions in M synodic months")
    size.add_argument("--x-amplitude", metavar="A", help='of a Lissajous orbit: "3000 km"')
    parser.add_argument("--z-amplitude", metavar="A", help="likewise, out of the plane")
    parser.add_argument("--system", default="earth-moon", metavar="NAME", help=", ".join(SYSTEMS))
    parser.add_argument("--mu", type=float, help="the mass ratio (default: the system's)")
    parser.add_argument(
        "--branch", type=int, metavar="K", help="which orbit, from 1, if several have the period"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    constants = Constants(system=arguments.system)
    if arguments.family in LISSAJOUS:
        return _run_lissajous(arguments, constants)
    if (arguments.x_amplitude, arguments.z_amplitude) != (None, None):
        raise InputError(f"Amplitudes size a Lissajous orbit. Give {arguments.family} a period.")
    period, has_unit = _quantity(arguments.period, "time", constants)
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


def _run_lissajous(arguments: argparse.Namespace, constants: Constants) -> int:
    texts = arguments.x_amplitude, arguments.z_amplitude
    if None in texts or arguments.branch is not None:
        raise InputError(
            f"{arguments.family} has no period or branch. Give --x-amplitude and --z-amplitude."
        )
    x, z = (_quantity(text, "length", constants)[0] for text in texts)
    from fddc_jax.seeds.lissajous import lissajous_orbit

    orbit = lissajous_orbit(
        arguments.family, x_amplitude=x, z_amplitude=z, mu=arguments.mu, constants=constants
    )
    record = {
        "family": orbit.family,
        "system": constants.system,
        "mu": orbit.mu,
        "state": orbit.states(0.0).tolist(),
        "x_amplitude": x,
        "z_amplitude": z,
        "frequencies": orbit.frequencies.tolist(),
        "stability_index": orbit.stability_index,
        "error": orbit.error,
    }
    lines = (f"{name.replace('_', ' '):<20}{value}" for name, value in record.items())
    print(json.dumps({"format": 1} | record) if arguments.json else "\n".join(lines))
    return 0


def _quantity(text: str | None, kind: Any, constants: Constants) -> tuple[Any, bool]:
    """The nondimensional value, and whether it was given with a unit."""
    if text is None:
        return None, False
    try:
        return float(text), False
    except ValueError:
        return parse_quantity(text, kind, constants), True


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

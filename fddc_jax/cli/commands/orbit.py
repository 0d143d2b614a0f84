"""Find an orbit of the CR3BP by its family and its period or size, or list a family."""

import argparse
import json
from typing import TYPE_CHECKING

from fddc_jax.constants import SYSTEMS, Constants
from fddc_jax.errors import InputError
from fddc_jax.runtime.backend import use_persistent_cache
from fddc_jax.seeds.request import FAMILIES, LENGTHS, LISSAJOUS, SIZES, sizes_of
from fddc_jax.units import Dimension, parse_quantity

if TYPE_CHECKING:
    from fddc_jax.seeds.periodic import PeriodicOrbit

_LISTED = 20
_REACHES = (*LENGTHS, "apolune_radius")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = FAMILIES + LISSAJOUS
    parser.add_argument("family", metavar="FAMILY", choices=names, help=", ".join(names))
    about = "Give one of these. A Lissajous orbit takes both amplitudes."
    size = parser.add_argument_group("which orbit", about).add_argument
    size("--period", metavar="P", help='nondimensional, or with a unit: "6.56 day"')
    size("--resonance", metavar="N:M", help="N revolutions in M synodic months")
    size("--z-amplitude", metavar="A", help='the greatest distance from the plane: "13000 km"')
    size("--x-amplitude", metavar="A", help="half of the extent in x")
    size("--perilune-radius", metavar="R", help="the least distance from the smaller body's centre")
    size("--jacobi", type=float, metavar="C", help="the Jacobi constant")
    listing = f"list N orbits from one end of the family to the other (default: {_LISTED})"
    size("--list", type=int, nargs="?", const=_LISTED, metavar="N", help=listing)
    parser.add_argument("--system", default="earth-moon", metavar="NAME", help=", ".join(SYSTEMS))
    parser.add_argument("--mu", type=float, help="the mass ratio (default: the system's)")
    parser.add_argument(
        "--branch", type=int, metavar="K", help="which orbit, from 1, if several have the size"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    constants = Constants(system=arguments.system)
    given = [key for key in (*SIZES, "list") if getattr(arguments, key) is not None]
    if arguments.family in LISSAJOUS:
        if set(given) != {"x_amplitude", "z_amplitude"} or arguments.branch is not None:
            raise InputError(
                f"{arguments.family} has no period, branch or list. "
                "Give --x-amplitude and --z-amplitude, and no other size."
            )
        return _run_lissajous(arguments, constants)
    flags = {key: f"--{key.replace('_', '-')}" for key in (*sizes_of(arguments.family), "list")}
    if len(given) != 1 or given[0] not in flags:
        flat = "lies in the plane, and " * ("z_amplitude" in set(given) - flags.keys())
        raise InputError(
            f"{arguments.family} {flat}needs exactly one of {', '.join(flags.values())}."
        )
    use_persistent_cache()
    if given == ["list"]:
        return _run_list(arguments, constants)
    return _run_periodic(arguments, given[0], constants)


def _run_periodic(arguments: argparse.Namespace, key: str, constants: Constants) -> int:
    size, has_unit = getattr(arguments, key), False
    dimension: Dimension = "length" if key in LENGTHS else "time"
    if key in (*LENGTHS, "period"):
        size, has_unit = _quantity(size, dimension, constants)
    from fddc_jax.seeds.periodic import periodic_orbit, warn_of_units

    orbit = periodic_orbit(
        arguments.family,
        mu=arguments.mu,
        branch=arguments.branch,
        constants=constants,
        **{key: size},
    )
    if has_unit:
        warn_of_units(constants, orbit.mu, dimension)
    print(json.dumps(_record(orbit), allow_nan=False) if arguments.json else orbit)
    return 0


def _run_list(arguments: argparse.Namespace, constants: Constants) -> int:
    if arguments.list < 2 or arguments.branch is not None:
        raise InputError("--list shows a whole family. Give it a count from 2, and no --branch.")
    from fddc_jax.seeds.periodic import family_orbits, has_units

    orbits = family_orbits(arguments.family, arguments.list, arguments.mu, constants)
    if arguments.json:
        print(json.dumps({"format": 1, "orbits": list(map(_record, orbits))}, allow_nan=False))
        return 0
    in_units = has_units(constants, orbits[0].mu)
    day, km = (constants.day, constants.length_km) if in_units else (1.0, 1.0)
    names = [key.removesuffix("_radius").replace("_", " ") + " (km)" * in_units for key in _REACHES]
    header = ["period" + " (days)" * in_units, *names, "Jacobi constant", "stability index"]
    print("  ".join(f"{name:>13}" for name in header))
    for orbit in orbits:
        lengths = (
            format(getattr(orbit, key) * km, ",.1f" if in_units else ".6f") for key in _REACHES
        )
        cells = (
            f"{orbit.period / day:.6g}",
            *lengths,
            f"{orbit.jacobi:.8f}",
            f"{orbit.stability_index:.5g}",
        )
        print(
            "  ".join(
                cell.rjust(max(13, len(name))) for cell, name in zip(cells, header, strict=True)
            )
        )
    return 0


def _run_lissajous(arguments: argparse.Namespace, constants: Constants) -> int:
    texts = arguments.x_amplitude, arguments.z_amplitude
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


def _quantity(text: str, kind: Dimension, constants: Constants) -> tuple[float, bool]:
    """The nondimensional value, and whether it was given with a unit."""
    try:
        return float(text), False
    except ValueError:
        return parse_quantity(text, kind, constants), True


def _record(orbit: "PeriodicOrbit") -> dict[str, object]:
    from fddc_jax.seeds.periodic import has_units

    constants = orbit.constants
    lengths = {key: getattr(orbit, key) for key in _REACHES}
    about_body = orbit.extents - [[1 - orbit.mu], [0], [0]]
    in_units = {f"{key}_km": value * constants.length_km for key, value in lengths.items()}
    in_units["extents_km"] = dict(
        zip("xyz", (about_body * constants.length_km).tolist(), strict=True)
    )
    in_units["period_days"] = orbit.period / constants.day
    return {
        "format": 1,
        "family": orbit.family,
        "system": orbit.constants.system,
        "mu": orbit.mu,
        "state": orbit.state.tolist(),
        "period": orbit.period,
        "jacobi": orbit.jacobi,
        **lengths,
        **(in_units if has_units(constants, orbit.mu) else {}),
        "stability_index": orbit.stability_index,
        "eigenvalues": [[value.real, value.imag] for value in orbit.eigenvalues.tolist()],
        "rotation_numbers": orbit.rotation_numbers.tolist(),
        "centre_frequencies": orbit.centre_frequencies.tolist(),
        "monodromy": orbit.monodromy.tolist(),
    }

"""The [guess] of a problem file, and a satellite's changes to it."""

import math
from typing import Any

from fddc_jax import rules
from fddc_jax.constants import Constants, is_lunar
from fddc_jax.errors import InputError
from fddc_jax.io import problem_fields as fields
from fddc_jax.io.problem_data import (
    ElementsGuess,
    FamilyGuess,
    FrozenGuess,
    Guess,
    LissajousGuess,
    ModelSpec,
    PublishedElementsGuess,
    ResultGuess,
    StateGuess,
    TrajectoryGuess,
)
from fddc_jax.io.problem_fields import Field, require
from fddc_jax.seeds.request import (
    FAMILIES,
    LISSAJOUS,
    LOW_RADII,
    SIZES,
    requested_size,
    resonant_period,
)
from fddc_jax.units import mean_from_true

_AMPLITUDES = {"x_amplitude", "z_amplitude"}
_PERIODIC_KEYS = {*SIZES, "branch", "torus_amplitude"}
_LISSAJOUS_KEYS = {*_AMPLITUDES, "x_phase", "z_phase"}
_KINDS = {
    "state": {"frame", "state"},
    "elements": {"elements"},
    "family": {"family", *_PERIODIC_KEYS, *_LISSAJOUS_KEYS},
    "result": {"result"},
    "trajectory": {"trajectory"},
}
_ONE_KIND = "Give exactly one of: frame and state, elements, family, result, trajectory."
_NEEDS_A_FIELD = (
    " So low an orbit is frozen by the Moon's own field, not by the Earth's tide: for that, add "
    "[model.gravity] to the ephemeris model."
)
_FROM_THE_CENTRE = "Raise a: it counts from the centre, and is not an altitude."
_ANOMALIES = {"mean_anomaly", "true_anomaly"}
_MAX_DISTANCE = 100.0


def read_guess(field: Field) -> dict[str, Any]:
    """The values of one guess table, which another may still add to."""
    values = field.table(
        {
            "frame": fields.choice(*rules.FRAMES),
            "state": _state,
            "elements": _elements,
            "family": _family,
            "period": fields.positive(fields.quantity("time")),
            "resonance": _resonance,
            "branch": fields.integer(1, 100),
            "torus_amplitude": fields.positive(fields.quantity("length")),
            "x_amplitude": fields.positive(fields.quantity("length")),
            "z_amplitude": fields.positive(fields.quantity("length")),
            "perilune_radius": fields.positive(fields.quantity("length")),
            "jacobi": fields.number,
            "x_phase": fields.angle,
            "z_phase": fields.angle,
            "result": fields.path,
            "trajectory": fields.path,
            "satellite": _satellite,
        }
    )
    given = [min(keys & values.keys()) for keys in _KINDS.values() if keys & values.keys()]
    if given == ["frame", "elements"] and "state" not in values:
        raise InputError(f"{field.key}.frame is that of a state. Move it to {field.key}.elements.")
    if len(given) > 1:
        raise InputError(f"{field.key} has both {given[0]} and {given[1]}. {_ONE_KIND}")
    if {"period", "resonance"} <= values.keys():
        raise InputError(f"{field.key} has both period and resonance. Keep one.")
    return values


def merge_guesses(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A satellite's guess adds to a shared one of its kind, and replaces one of another kind."""
    if _kind(own) and _kind(shared) not in (None, _kind(own)):
        return own
    merged = {key: shared[key] for key in shared.keys() - _overruled(shared, own)} | own
    if "elements" in merged:
        common, changes = shared.get("elements", {}), own.get("elements", {})
        replaced = _ANOMALIES if _ANOMALIES & changes.keys() else set()
        merged["elements"] = {key: common[key] for key in common.keys() - replaced} | changes
    return merged


def _overruled(shared: dict[str, Any], own: dict[str, Any]) -> set[str]:
    """The shared keys of a family that a satellite's own family or size leaves no room for."""
    keys = _foreign_keys(own["family"]) if "family" in own else set()
    if (shared | own).get("family") in LISSAJOUS:
        return keys
    if "family" in own and shared.keys() >= _AMPLITUDES:  # they are a Lissajous orbit's
        keys |= _AMPLITUDES
    return keys | set(SIZES) if own.keys() & set(SIZES) else keys


def build_guess(
    values: dict[str, Any], model: ModelSpec, constants: Constants, has_gravity_field: bool = False
) -> Guess:
    kind = _kind(values)
    if kind is None:
        raise InputError(f"guess is missing. {_ONE_KIND}")
    if kind in ("result", "trajectory"):
        stored = ResultGuess if kind == "result" else TrajectoryGuess
        return stored(values[kind], values.get("satellite"))
    if "satellite" in values:
        raise InputError("guess.satellite picks from a result or a trajectory file. Drop it.")
    frame = values.get("elements", values).get("frame", "rotating")
    rules.check_frame(frame, rules.FRAMES, model.epoch_et is not None)
    if kind == "elements":
        return _elements_guess(values["elements"], model.mu, constants, has_gravity_field)
    if kind == "family":
        return _family_guess(values, constants)
    require(values, "guess", "frame", "state")
    guess = StateGuess(**values)
    # The ephemeris model's rotating frame pulsates, so that check has to wait for the kernel.
    if model.kind != "ephemeris" or guess.frame != "rotating":
        check_position(guess, model.mu, constants)
    return guess


def check_position(guess: StateGuess, mu: float, constants: Constants, scale: float = 1.0) -> None:
    """`scale` is the Earth-Moon distance at the epoch, the rotating frame's unit of length."""
    position, rotating = guess.state[:3], guess.frame == "rotating"
    distance = math.dist(position, (1 - mu if rotating else 0, 0, 0)) * scale
    primary, body = constants.primary_name, constants.secondary_name
    origin = f"{body} is at x = {1 - mu:.6f}" if rotating else f"{body} is at the origin"
    if distance <= constants.secondary_radius(mu):
        raise InputError(
            f"guess.state lies inside {body}, {distance * constants.length_km:.1f} km from its "
            f"centre. Move it above the surface; in the {guess.frame} frame {origin}."
        )
    if distance > _MAX_DISTANCE:
        raise InputError(
            f"guess.state lies {distance:.6g} {_pair(constants)} distances away. A bare number is "
            'nondimensional: for kilometres write "1234.5 km".'
        )
    earth_radius = constants.primary_radius_km / constants.length_km
    if not math.isclose(mu, Constants(system=constants.system).mu, rel_tol=0.01):
        earth_radius = constants.secondary_radius(mu)  # some other primary, which is no smaller
    if rotating and math.dist(position, (-mu, 0, 0)) * scale <= earth_radius:
        raise InputError(
            f"guess.state lies inside {primary}. The rotating frame is barycentric: {origin}."
        )


def _pair(constants: Constants) -> str:
    return constants.system.title()


def _kind(values: dict[str, Any]) -> str | None:
    return next((kind for kind, keys in _KINDS.items() if keys & values.keys()), None)


def _state(field: Field) -> tuple[float, ...]:
    remedy = "Give six finite numbers: x, y, z, vx, vy, vz."
    items = field.items(remedy)
    if len(items) != 6:
        raise field.refusal(remedy)
    return tuple(fields.quantity("length" if k < 3 else "speed")(items[k]) for k in range(6))


def _satellite(field: Field) -> str:
    return str(field.value) if type(field.value) is int else fields.text(field)  # or a NAIF number


def _family(field: Field) -> str:
    name = field.value.strip().lower() if isinstance(field.value, str) else None
    if name not in FAMILIES + LISSAJOUS:
        raise field.refusal(f"Choose from {', '.join(FAMILIES + LISSAJOUS)}.")
    return name


def _resonance(field: Field) -> str:
    try:
        resonant_period(field.value, field.constants)
    except InputError as error:
        raise InputError(f"{field.key.removesuffix('resonance')}{error}") from None
    return field.value


def _foreign_keys(family: str) -> set[str]:
    own = _LISSAJOUS_KEYS if family in LISSAJOUS else _PERIODIC_KEYS
    return (_PERIODIC_KEYS | _LISSAJOUS_KEYS) - own


def _family_guess(values: dict[str, Any], constants: Constants) -> FamilyGuess | LissajousGuess:
    require(values, "guess", "family")
    family = values["family"]
    if foreign := values.keys() & _foreign_keys(family):
        takes = "x_amplitude and z_amplitude" if family in LISSAJOUS else "a period or a size"
        raise InputError(
            f"guess.{min(foreign)} does not suit {family}, which takes {takes}. Drop it."
        )
    if family in LISSAJOUS:
        require(values, "guess", "x_amplitude", "z_amplitude")
        return LissajousGuess(**values)
    try:
        key, size = requested_size(family, values, constants)
    except InputError as error:
        raise InputError(f"guess.family: {error}") from None
    rest = {name: values.get(name) for name in ("resonance", "branch", "torus_amplitude")}
    if key == "period":
        return FamilyGuess(family, size, **rest)
    return FamilyGuess(family, None, **rest, size=(key, size))


def _elements(field: Field) -> dict[str, Any]:
    length = fields.positive(fields.quantity("length"))
    angles = dict.fromkeys(("raan", "argp", "mean_anomaly", "true_anomaly"), fields.angle)
    frame = fields.choice(*rules.ELEMENT_FRAMES)
    values = field.table(
        {"a": length, "e": _eccentricity, "i": _inclination, **angles, "frame": frame}
    )
    if values.keys() >= _ANOMALIES:
        raise InputError(f"{field.key} has both mean_anomaly and true_anomaly. Keep one.")
    return values


def _eccentricity(field: Field) -> float | None:
    if field.value == "frozen":
        return None
    if type(field.value) not in (int, float) or not 0 <= field.value < 1:
        raise field.refusal('Give a number from 0 to below 1, or "frozen".')
    return float(field.value)


def _inclination(field: Field) -> float:
    inclination = fields.quantity("angle")(field)
    if not 0 <= inclination <= math.pi:
        raise field.refusal('Give "0 deg" to "180 deg". A bare number is in radians.')
    return inclination


def _elements_guess(
    values: dict[str, Any], mu: float, constants: Constants, has_gravity_field: bool
) -> ElementsGuess:
    require(values, "guess.elements", "a", "i")
    if values.get("e") is not None:
        return _given_elements(values, mu, constants)
    is_low = values["a"] < LOW_RADII * constants.secondary_radius(mu)
    if not (has_gravity_field and is_low):
        try:
            return _given_elements(_frozen_by_the_tide(values), mu, constants)
        except InputError as error:
            if not has_gravity_field:
                raise InputError(
                    f"{error}{_NEEDS_A_FIELD * (is_low and is_lunar(constants))}"
                ) from None
    circle = _given_elements({"argp": 0.0} | values | {"e": 0.0}, mu, constants)
    return FrozenGuess(**vars(circle), keeps_mean_anomaly="mean_anomaly" in values)


def _frozen_by_the_tide(values: dict[str, Any]) -> dict[str, Any]:
    if values.get("frame", "earth-orbit") != "earth-orbit":
        raise InputError(
            "guess.elements.e follows from i only in the Earth orbit frame, where an orbit is "
            "frozen. Give e as a number, or drop the frame."
        )
    values = {"argp": math.pi / 2} | values
    return values | {"e": _frozen_eccentricity(values["i"], values["argp"])}


def _given_elements(values: dict[str, Any], mu: float, constants: Constants) -> ElementsGuess:
    require(values, "guess.elements", "argp")
    kind = PublishedElementsGuess if values.keys() & {"frame", "true_anomaly"} else ElementsGuess
    values = {"raan": 0.0, "mean_anomaly": 0.0} | values
    if "true_anomaly" in values:
        values["mean_anomaly"] = float(mean_from_true(values.pop("true_anomaly"), values["e"]))
    guess = kind(**values)
    perilune, radius = guess.a * (1 - guess.e), constants.secondary_radius(mu)
    if perilune <= radius:
        raise InputError(
            f"guess.elements put perilune {perilune * constants.length_km:.1f} km from "
            f"{constants.secondary_name}'s centre, under its surface at "
            f"{radius * constants.length_km:.1f} km. "
            + (f"Raise a, or lower e from {guess.e:.4f}." if guess.e else _FROM_THE_CENTRE)
        )
    if guess.a >= 1:
        raise InputError(
            f"guess.elements.a is {guess.a:.6g} {_pair(constants)} distances, which is no orbit "
            f"about {constants.secondary_name}. "
            'A bare number is nondimensional: for kilometres write "10000 km".'
        )
    return guess


def _frozen_eccentricity(inclination: float, argp: float) -> float:
    square = 1 - 5 / 3 * math.cos(inclination) ** 2
    if not 0 <= square < 1 - 1e-12:
        raise InputError(
            f"guess.elements.i is {math.degrees(inclination):.6g} deg, where there is no frozen "
            "orbit. Give an i between 39.24 and 140.76 deg, away from 90 deg, or give e."
        )
    if abs(math.cos(argp)) > 1e-4:
        raise InputError(
            f"guess.elements.argp is {math.degrees(argp):.6g} deg, where there is no frozen orbit. "
            'Give "90 deg" or "270 deg", or give e.'
        )
    return math.sqrt(square)

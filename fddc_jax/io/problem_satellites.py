"""The [modes] and [[satellites]] of a problem file."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from fddc_jax import rules
from fddc_jax.errors import InputError
from fddc_jax.io import problem_fields as fields
from fddc_jax.io.problem_data import ModelSpec, ModeSpec, SatelliteSpec
from fddc_jax.io.problem_fields import Field
from fddc_jax.io.problem_forces import build_forces, read_pressure
from fddc_jax.io.problem_guess import build_guess, merge_guesses, read_guess
from fddc_jax.locks import check_locks

MAX_MODES = 32
MAX_SATELLITES = 10_000


def _frequency(field: Field) -> float | dict[str, float]:
    if isinstance(field.value, dict):
        return {name: fields.number(entry) for name, entry in field.entries().items()}
    return fields.quantity("frequency")(field)


_PER_SATELLITE = {
    "near": fields.quantity("frequency"),
    "frequency": _frequency,
    "period": fields.positive(fields.quantity("time")),
    "amplitude": fields.quantity("length"),
    "phase": fields.angle,
    "max_amplitude": fields.quantity("length"),
}
_SHARED = {
    "kind": fields.choice(*rules.KINDS),
    "signal": fields.choice(*rules.SIGNALS),
    "peak": fields.integer(1, rules.MAX_PEAK),
}


def read_satellites(
    guess: Field,
    modes: Field,
    listed: Field | None,
    model: ModelSpec,
    forces: dict[str, Any],
    step: float,
) -> tuple[SatelliteSpec, ...]:
    """Every satellite, with the shared guess, modes and forces merged in. With none listed, one."""
    shared_guess, shared_modes = read_guess(guess), _shared_modes(modes)
    forcing = {} if model.epoch_et is None else guess.constants.forcing
    common = _build_modes(shared_modes, step, forcing)
    if listed is None:
        only = build_guess(shared_guess, model, guess.constants, "gravity" in forces)
        return (SatelliteSpec("sat1", only, common, forces=build_forces(forces)),)
    satellites = []
    for number, item in enumerate(_listed(listed), 1):
        own = _own_values(item, shared_modes)
        name = own.get("name", f"sat{number}")
        with naming(name):
            merged = merge_guesses(shared_guess, own.get("guess", {}))
            satellite = SatelliteSpec(
                name,
                build_guess(merged, model, guess.constants, "gravity" in forces),
                _build_modes(own["modes"], step, forcing) if "modes" in own else dict(common),
                own.get("relative_to"),
                own.get("phase_offsets", {}),
                build_forces(forces, own.get("solar_pressure", own.get("model"))),
            )
        satellites.append(satellite)
    _check_references(satellites)
    return tuple(satellites)


@contextlib.contextmanager
def naming(satellite: str | None) -> Iterator[None]:
    """Say in any refusal which satellite it is about."""
    try:
        yield
    except InputError as error:
        prefix = "" if satellite is None else f"Satellite {satellite!r}: "
        raise InputError(f"{prefix}{error}") from None


def _listed(field: Field) -> list[Field]:
    items = field.items("Start each satellite with [[satellites]], in double brackets.")
    if not 1 <= len(items) <= MAX_SATELLITES:
        raise InputError(
            f"There are {len(items):,} satellites. Give from 1 to the limit of {MAX_SATELLITES:,}."
        )
    return items


def _own_values(field: Field, shared_modes: dict[str, dict[str, Any]]) -> dict[str, Any]:
    values = field.table(
        {
            "name": _name,
            "guess": read_guess,
            "modes": lambda modes: _overridden(modes, shared_modes),
            "relative_to": _name,
            "phase_offsets": _offsets,
            "solar_pressure": read_pressure,
            "model": _own_model,
        }
    )
    if values.keys() >= {"solar_pressure", "model"}:
        raise InputError(f"{field.key} has solar_pressure twice, once under model. Keep one.")
    return values


def _own_model(field: Field) -> dict[str, Any] | None:
    for key in sorted(field.entries().keys() - {"solar_pressure"}):
        raise InputError(f"{field.key}.{key}: only solar_pressure may differ. Set it in [model].")
    return field.table({"solar_pressure": read_pressure}).get("solar_pressure")


def _name(field: Field) -> str:
    rules.check_name(field.value, field.key)
    return field.value


def _offsets(field: Field) -> dict[str, float]:
    return {name: fields.angle(entry) for name, entry in field.entries().items()}


def _shared_modes(field: Field) -> dict[str, dict[str, Any]]:
    entries = field.entries()
    if len(entries) > MAX_MODES:
        raise InputError(f"There are {len(entries)} modes. Keep to the limit of {MAX_MODES}.")
    for name, entry in entries.items():
        rules.check_name(name, "The name of a mode")
        if not isinstance(entry.value, dict):
            raise entry.refusal("Give each mode a table with its name, like [modes.C].")
    return {name: _mode(mode, _SHARED | _PER_SATELLITE) for name, mode in entries.items()}


def _mode(field: Field, readers: Mapping[str, fields.Reader]) -> dict[str, Any]:
    values = field.table(readers)
    if period := values.pop("period", None):
        values["frequency"] = rules.target_frequency(values.get("frequency"), period, field.key)
    return values


def _overridden(field: Field, shared: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    merged = dict(shared)
    for name, entry in field.entries().items():
        if name not in shared:
            raise InputError(f"{entry.key} is an unknown mode. {rules.suggest(name, shared)}")
        for key in _SHARED.keys() & entry.entries():
            raise InputError(f"{entry.key}.{key} is the same for all. Set it in [modes.{name}].")
        merged[name] = shared[name] | _mode(entry, _PER_SATELLITE)
    return merged


def _build_modes(
    values: dict[str, dict[str, Any]], step: float, forcing: dict[str, float]
) -> dict[str, ModeSpec]:
    modes = {name: ModeSpec(**mode) for name, mode in values.items()}
    picks: dict[tuple, str] = {}
    for name, mode in modes.items():
        where = f"modes.{name}"
        rules.check_mode(**values[name], where=where)
        rules.check_nyquist(step, near=mode.near, frequency=mode.frequency, where=where)
        first = picks.setdefault((mode.signal, mode.peak, mode.near), name)
        if first != name and (mode.peak or mode.near):
            raise InputError(
                f"modes.{first} and {where} pick the same peak. Merge them, or change peak or near."
            )
    check_locks(modes, forcing, step)
    return modes


def _check_references(satellites: list[SatelliteSpec]) -> None:
    rules.reference_waves([s.name for s in satellites], [s.relative_to for s in satellites])
    modes: dict[str | None, dict[str, ModeSpec]] = {s.name: s.modes for s in satellites}
    for s in satellites:
        rules.check_offsets(
            s.name, s.relative_to, s.phase_offsets, s.modes, modes.get(s.relative_to)
        )

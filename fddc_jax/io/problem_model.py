"""The [constants] and [model] of a problem file."""

import dataclasses
from typing import Any

from fddc_jax.constants import Constants, adjustable, constants_of, is_lunar, require_ephemeris
from fddc_jax.dynamics.forces.rules import NEED_AN_EPOCH
from fddc_jax.epochs import parse_epoch
from fddc_jax.errors import InputError
from fddc_jax.io import problem_fields as fields
from fddc_jax.io.problem_data import ModelSpec
from fddc_jax.io.problem_fields import Field
from fddc_jax.io.problem_forces import READERS as FORCES


def read_constants(root: Field) -> Constants:
    """`root` is the whole document."""
    field, defaults = root.child("constants", root.value["constants"]), _of_system(root)

    def constant(entry: Field) -> float:
        if not 1e-30 <= (value := fields.number(entry)) <= 1e30:
            raise entry.refusal("Give a positive number, 1e-30 to 1e30, in the unit of its name.")
        return value

    given = field.table(dict.fromkeys(adjustable(defaults), constant))
    constants = dataclasses.replace(defaults, **given)
    if constants.mu > 0.5 and is_lunar(constants):
        raise InputError("constants.gm_moon_km3_s2 is above gm_earth_km3_s2. Swap them.")
    if constants.mu > 0.5:
        raise InputError("constants.gm_sun_km3_s2 is under the Earth's and the Moon's. Raise it.")
    return constants


def _of_system(root: Field) -> Constants:
    """Read first, since it gives every unit its meaning."""
    model = root.value.get("model")
    try:
        return constants_of(
            model.get("system") if isinstance(model, dict) else None, root.constants
        )
    except InputError as error:
        raise InputError(f"model.system: {error}") from None


def read_model(field: Field) -> tuple[ModelSpec, dict[str, Any]]:
    """And the values of its forces, which satellites may add to."""
    kind = fields.choice("cr3bp", "ephemeris", "averaged")
    readers = {"kind": kind, "system": fields.later, "epoch": _epoch, "kernel": fields.path}
    values = field.table(readers | {"mu": _mu} | FORCES, "kind")
    forces = {key: values[key] for key in FORCES if key in values}
    if values["kind"] != "ephemeris":
        for key in forces:
            raise InputError(
                f'model.{key} does not apply to kind = "{values["kind"]}". {NEED_AN_EPOCH} '
                'Drop it, or use kind = "ephemeris".'
            )
        for key in sorted(values.keys() & {"epoch", "kernel"}):
            raise InputError(f'model.{key} applies only to kind = "ephemeris". Drop it.')
        return ModelSpec(values["kind"], values.get("mu", field.constants.mu)), {}
    require_ephemeris(field.constants)
    if "mu" in values:
        raise InputError(
            'model.mu does not apply to kind = "ephemeris". Set the GM values under [constants].'
        )
    fields.require(values, "model", "epoch")
    return ModelSpec("ephemeris", field.constants.mu, values["epoch"], values.get("kernel")), forces


def _epoch(field: Field) -> float:
    try:
        return parse_epoch(field.value)
    except InputError as error:
        raise InputError(f"{field.key}: {error}") from None


def _mu(field: Field) -> float:
    if not 0 < (mu := fields.number(field)) <= 0.5:
        raise field.refusal("Give a mass ratio above 0 and at most 0.5.")
    return mu

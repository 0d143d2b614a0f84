"""What was searched for to complete a guess, as the plain JSON that a result keeps."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from fddc_jax.constants import Constants
from fddc_jax.io.problem_data import FamilyGuess, FrozenGuess, Guess

if TYPE_CHECKING:
    from fddc_jax.io.choices import SolverChoices

Found = Mapping[str, float]

_ELEMENTS = ("e", "argp", "mean_anomaly")
_BAND = ("lowest_km", "highest_km")


def found_in(guess: Guess, constants: Constants) -> "SolverChoices":
    """An entry for a satellite's choices, or none if the guess was given whole."""
    if isinstance(guess, FamilyGuess) and guess.size and guess.period:
        return {"guess": {"period": guess.period, "period_days": guess.period / constants.day}}
    if isinstance(guess, FrozenGuess) and guess.band_km:
        elements = {key: getattr(guess, key) for key in _ELEMENTS}
        return {"guess": elements | dict(zip(_BAND, guess.band_km, strict=True))}
    return {}


def with_found(guess: Guess, found: Found | None) -> Guess:
    """The guess as it was solved from."""
    if found and isinstance(guess, FamilyGuess):
        return dataclasses.replace(guess, period=float(found["period"]))
    if found and isinstance(guess, FrozenGuess):
        (e, argp, anomaly), (low, high) = (
            [float(found[k]) for k in ks] for ks in (_ELEMENTS, _BAND)
        )
        return dataclasses.replace(guess, e=e, argp=argp, mean_anomaly=anomaly, band_km=(low, high))
    return guess


def describe_found(found: Found) -> str:
    if "period" in found:
        return f"a period of {found['period_days']:.6g} days, which gives that size"
    return (
        f"e = {found['e']:.6g} and argp = {math.degrees(found['argp']):.2f} deg, for the narrowest "
        f"band of altitude: {found['lowest_km']:.1f} to {found['highest_km']:.1f} km"
    )


def describe_distance(distance: Found) -> str:
    """Of a result from the file that its guess names."""
    return (
        f"from the guess's file: at most {distance['max_km']:.6g} km (on day "
        f"{distance['max_day']:.1f}) and {distance['max_m_s']:.4g} m/s; "
        f"{distance['rms_km']:.6g} km rms over {distance['days']:.1f} days"
    )

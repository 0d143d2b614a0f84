"""Target frequencies that are sums of multiples of other frequencies. No JAX."""

import graphlib
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from fddc_jax import rules
from fddc_jax.constants import SYSTEM
from fddc_jax.errors import InputError

_INSEPARABLE = 5e-5  # no span under seven centuries tells two lines so close apart


def check_locks(
    modes: Mapping[str, rules.ModeLike], forcing: Mapping[str, float], step: float | None = None
) -> None:
    """Refuse the locks that no orbit can meet.

    `forcing` is the model's. With a sample `step`, a frequency that is fixed must be visible.
    """
    locks = {name: m.frequency for name, m in modes.items() if isinstance(m.frequency, Mapping)}
    for name, terms in locks.items():
        for other in terms:
            _check_term(f"modes.{name}.frequency", other, modes, forcing)
    for name, mode in modes.items():
        if name not in locks and not rules.is_main(mode):
            _check_not_forced(f"modes.{name}.frequency", mode.frequency, forcing)
    known = dict(forcing) | {name: mode.frequency for name, mode in modes.items()}
    for name, terms in _expanded(locks).items():
        where = f"modes.{name}"
        is_forced = terms.keys() <= forcing.keys() and all(map(_is_whole, terms.values()))
        if is_forced and not rules.is_main(modes[name]):  # the orbit itself may be in resonance
            raise _forced(f"{where}.frequency", terms)
        if all(len(rules.known_numbers(known[other], where)) == 1 for other in terms):
            value = float(locked_frequency(terms, known))
            if value <= 0:
                raise InputError(f"{where}.frequency comes to {value:.6g}. Change the signs.")
            if step is not None:
                rules.check_nyquist(step, frequency=value, where=where)


def locked_frequency(terms: Mapping[str, Any], frequencies: Mapping[str, Any]) -> Any:
    return sum(count * frequencies[name] for name, count in terms.items())


def describe(terms: Mapping[str, float]) -> str:
    return " + ".join(f"{n:g} {name}" for name, n in terms.items()).replace("+ -", "- ") or "0"


def _check_not_forced(key: str, frequency: object, forcing: Mapping[str, float]) -> None:
    strongest = [{name: count} for name in forcing for count in (1, 2)]
    for value, terms in itertools.product(rules.known_numbers(frequency, key), strongest):
        if abs(value - locked_frequency(terms, forcing)) < _INSEPARABLE:
            raise _forced(key, terms)


def _forced(key: str, terms: Mapping[str, float]) -> InputError:
    return InputError(
        f"{key} comes to {describe(terms)}, a forced line: the model drives it in every orbit, "
        "and no state can set it. Give a frequency apart from it, or a fraction such as "
        "{ synodic = 4.5 }."
    )


def _check_term(
    key: str, name: str, modes: Mapping[str, rules.ModeLike], forcing: Mapping[str, float]
) -> None:
    if name in modes and name in forcing:
        raise InputError(f"{key} names {name!r}, a mode and a forcing frequency. Rename the mode.")
    if name in modes and 0 in rules.known_numbers(modes[name].amplitude, key):
        raise InputError(f"{key} names mode {name!r}, which amplitude = 0 removes. Give a number.")
    if name in modes or name in forcing:
        return
    if name in SYSTEM.forcing_days:
        raise InputError(
            f"{key} names {name!r}, but this model has no Sun or Moon on a real path to force an "
            "orbit. Give a number, or use the ephemeris model."
        )
    raise InputError(f"{key} names the unknown {name!r}. {rules.suggest(name, [*modes, *forcing])}")


def _expanded(locks: Mapping[str, Mapping[str, object]]) -> dict[str, dict[str, float]]:
    """Each lock in frequencies that are not locked themselves. One that is traced is left out."""
    try:
        order = list(graphlib.TopologicalSorter(locks).static_order())
    except graphlib.CycleError as error:
        raise InputError(
            f"The frequencies are defined in a circle: {' -> '.join(reversed(error.args[1]))}. "
            "Give one of them a number, or no target."
        ) from None
    expanded: dict[str, dict[str, float]] = {}
    for name in filter(locks.__contains__, order):
        counts = {other: rules.known_numbers(n, name) for other, n in locks[name].items()}
        if all(len(n) == 1 and (o in expanded or o not in locks) for o, n in counts.items()):
            total: defaultdict[str, float] = defaultdict(float)
            for other, (count,) in counts.items():
                for key, n in expanded.get(other, {other: 1}).items():
                    total[key] += count * n
            expanded[name] = {key: count for key, count in total.items() if abs(count) > 1e-12}
    return expanded


def _is_whole(count: float) -> bool:
    return math.isclose(count, round(count), abs_tol=1e-12)

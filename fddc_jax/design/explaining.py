"""What the multipliers say: the price of each limit, and what stands in the way of one."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fddc_jax import rules
from fddc_jax.correction.modes import CAP, FREQUENCY, Mode
from fddc_jax.design.margins import Term
from fddc_jax.design.optimiser import Answer
from fddc_jax.design.variables import Variables
from fddc_jax.manoeuvres import Price
from fddc_jax.requirements.base import LOWER
from fddc_jax.requirements.bounds import amount
from fddc_jax.requirements.objective import DELTA_V

_BINDING = 1e-3  # the scaled merit that a unit of scaled margin is worth; less is rounding
_PULLING = 1e-3  # of the limits' weight


def prices(
    variables: Sequence[Variables], terms: Sequence[Term], savings: np.ndarray
) -> tuple[Price, ...]:
    """The dearest first. A limit on several satellites is eased for them all."""
    figures = [term for term in terms if term.bound.limit is None]
    if figures:
        name, unit, scale = (
            figures[0].bound.key,
            figures[0].bound.requirement.unit,
            figures[0].scale,
        )
    else:
        mm_s = 1e6 * variables[0].arc.model.constants.speed_km_s
        name, unit, scale = DELTA_V, "mm/s", float(variables[0].units[3] * mm_s)
    totals: dict[tuple[str, float, str, int], float] = defaultdict(float)
    for (bound, _, size, _), saving in zip(terms, savings, strict=True):
        requirement = bound.requirement
        if bound.limit is not None and saving > _BINDING**2 * requirement.easing / size * 100:
            where = f" at {requirement.site.name!r}" if requirement.site else ""
            key = bound.key + where, requirement.easing, requirement.unit, bound.sense
            totals[key] += float(saving) * scale
    found = []
    for (limit, easing, own_unit, sense), saving in sorted(totals.items(), key=lambda kv: -kv[1]):
        change = f"{amount(easing, own_unit)} {'less' if sense == LOWER else 'more'} of {limit}"
        gain = amount(float(f"{saving:.2g}"), unit)
        text = f"{change} improves {name} by {gain}" if figures else f"{change} saves {gain}"
        found.append(Price(limit, easing, own_unit, name, saving, unit, text))
    return tuple(found)


def remedy(
    answer: Answer,
    variables: Sequence[Variables],
    terms: Sequence[Term],
    broken: Sequence[Term],
    modes: Sequence[Mapping[str, Mode]],
    held: Sequence[str],
) -> str:
    """What to release to meet the `broken` terms. `held` names satellites given a main phase."""
    if held and any(term.bound.requirement.turns_with_phase for term in broken):
        if len(variables) > 1:
            return (
                f"The phases given for {', '.join(held)} stand in the way. Drop them, or ease the "
                "limit."
            )
        main = next(name for name, mode in modes[0].items() if rules.is_main(mode))
        return _release(f"the phase of mode {main}")
    if pulls := dict(_pulls(answer, variables, modes)):
        return _release(max(pulls, key=pulls.__getitem__))
    return _among_limits(answer, variables, terms, {term.bound.key for term in broken})


def _release(target: str) -> str:
    return f"The target for {target} stands in the way. Drop it, or ease the limit."


def _pulls(
    answer: Answer, variables: Sequence[Variables], modes: Sequence[Mapping[str, Mode]]
) -> Iterator[tuple[str, float]]:
    """The corrector's rows are three for each mode's targets, and then two for each one's cap."""
    pulls = answer.step.pulls if answer.step else []
    for own, here, sizes, named in zip(
        variables, answer.model.satellites, pulls, modes, strict=False
    ):
        for row, size in zip(here.modes.numbers, sizes, strict=True):
            is_cap = row >= 3 * len(named)
            index, column = ((row - 3 * len(named)) // 2, CAP) if is_cap else divmod(row, 3)
            name, mode = list(named.items())[index]
            if own.mode_basis.paired[index] and FREQUENCY < column < CAP:
                column = rules.TARGETS.index("phase" if mode.amplitude is None else "amplitude")
            if size > _PULLING * answer.state.weights.limits:
                yield f"the {rules.TARGETS[column]} of mode {name}", float(size)


def _among_limits(
    answer: Answer, variables: Sequence[Variables], terms: Sequence[Term], broken: set[str]
) -> str:
    savings = answer.step.savings if answer.step else np.zeros(len(terms))
    shares = {
        term.bound.key: saving * term.scale / term.bound.requirement.easing
        for term, saving in zip(terms, savings, strict=True)
        if term.bound.limit is not None and term.bound.key not in broken
    }
    opposed = [key for key in shares if shares[key] > _PULLING * answer.state.weights.limits]
    ways = [f"ease {' or '.join(opposed)}, which opposes it"] if opposed else []
    if any(own.largest_burn for own in variables):
        ways.append("raise manoeuvres.max")
    elif not any(own.may_burn.any() for own in variables):
        ways.append("allow [manoeuvres]")
    remedies = ", ".join(["Ease the limit", *ways])
    return f"No target stands in the way. {remedies}, or start from another orbit."

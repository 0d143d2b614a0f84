"""`keep`: what a baseline costs to fly."""

import os
import warnings
from collections.abc import Callable

from jaxtyping import Array, Float

from ephemeris_cache.kernel import KernelPath
from fddc_jax.checks import is_traced
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.keeping.compliance import Checker
from fddc_jax.keeping.monte_carlo import chunks, mean_delta_v
from fddc_jax.keeping.paths import Resampler
from fddc_jax.keeping.records import Budget
from fddc_jax.keeping.tally import Tally
from fddc_jax.mission.keeping_case import Source, open_case
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.requirements.constraints import Constraints

_BAR = 30
_DIFFERENTIABLE = "the sigmas of the errors, and the regulator's weight"


def keep(
    source: Source,
    settings: str | os.PathLike[str] | None = None,
    *,
    satellite: str | None = None,
    model: Model | None = None,
    sampling: Sampling | None = None,
    constraints: Constraints | None = None,
    kernel: KernelPath = None,
    progress: Callable[[str], None] | None = None,
    **keys: object,
) -> Budget:
    """The delta-v that it takes to stay on a baseline, by Monte Carlo.

    Args:
        source: A `Solution` or its folder; a trajectory file, such as an OEM or an SPK; or a
            `Result`, with `model` and `sampling`.
        settings: A TOML file whose `[station_keeping]` replaces the problem's. For a trajectory
            file, its `[model]` states the forces, unless `model` does.
        satellite: The name of the one to fly. By default, all are.
        model: That of a `Result`, or the `EphemerisModel` to fly a file in, from its epoch on.
        sampling: That of a `Result`.
        constraints: Those to check the trials against, in place of the problem's or the
            settings file's.
        kernel: The planetary kernel, if it has moved or is not DE440.
        progress: Called with a line of text, a progress bar, as the trials are done.
        **keys: Keys of `[station_keeping]`, each of which replaces the table's own, as in
            `trials=100, navigation={"position": "1 km"}`. A quantity is text with its unit, or a
            nondimensional number. `law` may also be an instance of your own `Law`.

    Returns:
        A `Budget`, with one entry in `satellites` for each. `print` it for the tables.

    Raises:
        InputError: If a setting is bad, the result did not converge, the baseline is too short
            for the span, or the law does not suit the orbit. Lost trials only warn.
    """
    if is_traced(keys):
        raise InputError("keep cannot be traced. Use fddc.keeping_cost under jax.grad or jax.jit.")
    case = open_case(source, settings, satellite, model, sampling, kernel, keys)
    studies, trials = case.studies(), case.settings.trials
    tallies = [Tally(study.schedule.baseline) for study in studies]
    bounds, checker = case.bounds(constraints), None
    if bounds and case.settings.checked_trials != 0:
        resamplers = [Resampler(study.reference, study.schedule.baseline) for study in studies]
        checker = Checker(bounds, resamplers, case.settings.checked_trials)
    tell = progress or (lambda line: None)
    tell(_bar(0, trials))
    for together in zip(*(chunks(study.experiment, trials) for study in studies), strict=True):
        for tally, chunk in zip(tallies, together, strict=True):
            tally.add(chunk)
        if checker:
            checker.add(together)
        tell(_bar(tallies[0].trials, trials))
    budgets = [
        study.budget(tally, case.is_file) for study, tally in zip(studies, tallies, strict=True)
    ]
    for message in dict.fromkeys(message for one in budgets for message in one.warnings):
        warnings.warn(message, DesignWarning, stacklevel=2)
    return Budget(case.settings.seed, budgets, checker.shares() if checker else [])


def keeping_cost(
    source: Source,
    settings: str | os.PathLike[str] | None = None,
    *,
    satellite: str | None = None,
    model: Model | None = None,
    sampling: Sampling | None = None,
    kernel: KernelPath = None,
    **keys: object,
) -> Float[Array, ""]:
    """The mean delta-v of `keep`'s trials, in m/s a year, as a function that JAX can transform.

    The cost is differentiable in either mode, with the draws held. `min_burn` makes steps in the
    cost, which the derivative does not see.

    Args:
        source: The baseline, as for `keep`.
        settings: A TOML file whose `[station_keeping]` replaces the problem's.
        satellite: The name of the one to fly, if there are several.
        model: That of a `Result`, or the `EphemerisModel` to fly a file in.
        sampling: That of a `Result`.
        kernel: The planetary kernel, if it has moved or is not DE440.
        **keys: Keys of `[station_keeping]`, as for `keep`. The sigmas and the regulator's `weight`
            may be traced, as nondimensional numbers.

    Returns:
        A scalar. If any trial is lost it is NaN, and so are its derivatives.

    Raises:
        InputError: As `keep` does, and if anything else is traced.
    """
    if is_traced(source, model, sampling):
        raise InputError(f"The baseline cannot be traced. keeping_cost takes {_DIFFERENTIABLE}.")
    case = open_case(source, settings, satellite, model, sampling, kernel, keys)
    given = case.settings
    if is_traced(given.span, given.every, given.kicks.per_revolution, given.max_distance):
        raise InputError(f"The schedule cannot be traced. keeping_cost takes {_DIFFERENTIABLE}.")
    if len(case.references) > 1:
        raise InputError("There are several satellites. Name one, with satellite=.")
    (study,) = case.studies()
    constants = study.schedule.baseline.model.constants
    yearly = 1000 * constants.speed_km_s * constants.year / study.schedule.span
    return yearly * mean_delta_v(study.experiment, given.trials)


def _bar(done: int, trials: int) -> str:
    return f"[{'#' * (_BAR * done // trials):-<{_BAR}}] {done:,} of {trials:,} trials"

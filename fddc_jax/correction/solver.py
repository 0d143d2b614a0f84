"""The loop: from a problem to a finished run, in Python or as one traced program."""

import functools
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp

from fddc_jax.correction import plan, settling, tracking
from fddc_jax.correction.arrays import Flag, ModeFlags, host
from fddc_jax.correction.attempt import Attempt, Ending, Stage
from fddc_jax.correction.blending import Comparison
from fddc_jax.correction.comparing import take_survey
from fddc_jax.correction.control import choose, fetched, repeat, tracing, typed_like, xp
from fddc_jax.correction.flown import FlightSummary
from fddc_jax.correction.iteration import (
    advance,
    correction_length,
    find_rows,
    linearization,
    next_trial,
)
from fddc_jax.correction.mode_basis import choose_basis
from fddc_jax.correction.modes import FREQUENCY
from fddc_jax.correction.orbit import (
    Flier,
    Jacobian,
    LastFlight,
    Orbit,
    Settings,
    evaluate,
    linearize,
)
from fddc_jax.correction.peak_finder import Measured
from fddc_jax.correction.segments import Segments
from fddc_jax.correction.shooting import Placed, Shooting
from fddc_jax.correction.state import (
    FirstJacobian,
    Iterate,
    Limits,
    Log,
    Phase,
    Progress,
    Run,
    Settling,
)
from fddc_jax.correction.status import Status
from fddc_jax.correction.stepper import Trial, next_step
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.accuracy import Accuracy, tolerance_for
from fddc_jax.runtime.compiled import COLD, compiled, preparing

_ESCAPE_HILL_RADII, _ESCAPE_GUESS_DISTANCES = 2.5, 3.0  # a flight beyond both has left
_CORE = 1 / 3  # of the radius: iterates may dip below the surface, and only the answer may not
_POINT_RADIUS = 3e-4  # of the Hill radius, for the core of a body whose size is not known
_COARSE_MERIT = 1e-3  # a coarse grid's error, which counts against its iterates


def solve(
    shooting: Shooting, run: Run | None = None, watch: Callable[[Run], None] | None = None
) -> Run:
    """From the guess, or from any `run` that `watch` was shown."""
    run = begin(shooting) if run is None else run
    if not tracing() and _running(run):
        _prepare(shooting, run)
    if (thin := shooting.thinned()) is not None:
        step = functools.partial(_step, thin, LastFlight())
        run = repeat(lambda at: at.thin & _running(at), step, run, watch)
        run = typed_like(run, choose(run.thin, _on_all_samples(shooting, thin, run), run))
    return repeat(_running, functools.partial(_step, shooting, LastFlight()), run, watch)


solve_as_one_program = eqx.filter_jit(solve)


def _prepare(shooting: Shooting, run: Run) -> None:
    """Rehearse an iteration, so that its programs compile or load side by side."""
    iterate, problem = run.iterate, shooting.thinned() or shooting
    orbit, step = iterate.orbit, iterate.step
    placed = Placed(
        iterate.unknowns, orbit.states, host.zeros((6, step.change.size // len(orbit.states)))
    )
    linear = linearization(run.attempt, iterate)
    with preparing():
        trial_orbit, samples = evaluate(problem, placed, orbit.settings)
        linearize(problem, run.mode_basis, trial_orbit, samples)
        problem.place(iterate.unknowns, step.change, run.mode_basis)
        correction_length(step, linear.rows, linear.gaps)
        trial = Trial(linear, *host.zeros(3))
        next_step(problem.descent, problem.search, iterate.region, linear, step, trial)
        if problem.target_set.removes.any():  # a removal is always surveyed
            take_survey(problem, Stage.CHECK, orbit.modes, samples)


def _running(run: Run) -> Flag:
    return run.status == Status.RUNNING


def _step(shooting: Shooting, flier: LastFlight, run: Run) -> Run:
    if not tracing():
        flier.next_accuracy = plan.foreseen_check(shooting, run)
    return after_trial(shooting, run, next_trial(shooting, run), flier)


def after_trial(shooting: Shooting, run: Run, placed: Placed, flier: Flier) -> Run:
    """The run one iteration on, given its `next_trial`."""
    last, run = run, advance(shooting, run, placed, flier)
    run = run._replace(log=choose(last.settling.is_counted, _logged(last, run.iterate), last.log))
    if tracing() or not run.settling.is_counted:
        run = settling.steer(shooting, last, run)
    beyond = xp.any(out_of_reach(shooting, run))
    if tracing() or run.iterate.ending != Ending.NONE:
        planned = settling.start(run, plan.follow(shooting, run), shooting)
        run = choose(run.iterate.ending != Ending.NONE, planned, run)
    spent = _running(run) & (run.log.iterations >= shooting.options.max_iterations)
    spent &= run.settling.is_counted
    status = xp.where(spent & (run.attempt.stage < Stage.CHECK), Status.MAX_ITERATIONS, run.status)
    return settling.finish(run._replace(status=xp.where(beyond, Status.STALLED, status)))


def out_of_reach(shooting: Shooting, run: Run) -> ModeFlags:
    """Which target frequencies no step from the guess could reach."""
    modes, target_set = run.iterate.orbit.modes, shooting.target_set
    own = modes.values[:, FREQUENCY]
    beyond = xp.abs(target_set.frequencies(own) - own) > shooting.reach(modes)
    return target_set.given[:, FREQUENCY] & beyond & (run.log.iterations == 0)


def _logged(last: Run, now: Iterate) -> Log:
    log, attempt, merit = last.log, last.attempt, now.progress.merit
    whole, checking = now.orbit.settings.part == 1, attempt.stage >= Stage.CHECK
    worth = merit + _COARSE_MERIT * (now.orbit.settings.accuracy.tolerance > last.limits.tolerance)
    broken = now.ending == Ending.BROKEN
    better = whole & ~checking & ~broken & (worth < log.best_merit)
    first = whole & last.is_at_guess
    iterations = log.iterations + ~last.iterate.stay
    written = (xp.arange(len(log.history)) == iterations)[:, None] & ~checking
    return log._replace(
        best=choose(better | first, now.orbit, log.best),
        best_unknowns=xp.where(better, now.unknowns, log.best_unknowns),
        best_merit=xp.where(better, worth, log.best_merit),
        iterations=iterations,
        history=xp.where(written, xp.stack([merit, now.orbit.gap]), log.history),
        guess_fault=xp.where(first & broken, now.fault, log.guess_fault),
    )


def _on_all_samples(shooting: Shooting, thin: Shooting, run: Run) -> Run:
    """Whatever became of the thinned problem, the whole one has the last word."""
    unknowns = fetched(shooting.carried_from(thin, run.log.best.states))
    run = run._replace(iterate=run.iterate._replace(unknowns=unknowns, orbit=run.log.best))
    return plan.carry_on(run)._replace(thin=False, status=Status.RUNNING)


def begin(
    shooting: Shooting,
) -> Run:
    """A run that has yet to fly its guess."""
    problem = shooting.thinned() or shooting
    target_set, guess, origin = problem.target_set, problem.guess, problem.origin()
    if problem is not shooting:
        guess = origin = fetched(problem.carried_from(shooting, guess))
    limits, core = fetched(_limits(problem.model, problem.segments, guess))
    count, zero, none, no = len(target_set.rank), xp.zeros(()), xp.zeros((), int), xp.asarray(False)
    zeros, off = xp.zeros(count), xp.zeros(count, bool)
    modes = Measured(xp.zeros((count, 3)), off, off, zeros, zeros)
    accuracy = Accuracy(limits.tolerance, zero + 1, core, zero + 1)
    comparison = Comparison.none(count, len(interface.forcing(problem.model)))
    settings = Settings(
        zero + 1, accuracy, tracking.afresh(target_set, zeros, off), no, comparison.survey
    )
    orbit = Orbit(guess, settings, FlightSummary(0 * guess[1:], zero, zero, no, zero, zero), modes)
    mode_basis = choose_basis(target_set, modes, zero, problem.holds)
    rows = fetched(find_rows(problem.constraints, modes, target_set, mode_basis, problem.options))
    by_unknowns = xp.zeros((len(rows.residual), origin.size))
    iterate = Iterate(
        unknowns=origin,
        orbit=orbit,
        rows=rows,
        jacobian=Jacobian(
            xp.zeros((count, 3, origin.size)), by_unknowns, xp.zeros((len(guess), 6, 6))
        ),
        fresh=no,
        first_jacobian=FirstJacobian(by_unknowns, settings, no),
        region=problem.first_region,
        step=problem.no_step(len(rows.residual)),
        stay=~no,
        progress=Progress(zero, zero + xp.inf, none, none),
        fault=none + Status.RUNNING,
        ending=none + Ending.NONE,
    )
    attempt = Attempt(
        stage=none + Stage.JOIN,
        part=settings.part,
        accuracy=accuracy,
        binding=rows.required & no,
        joint=no,
        survey=comparison.survey,
        compares=~no,
        head_start=zeros,
        afresh=no,
        regridded=no,
        unjudged=no,
        stops_early=no,
    )
    log = Log(
        orbit,
        origin,
        zero + xp.inf,
        none,
        xp.full((problem.history, 2), xp.nan, float),
        settings,
        none,
    )
    thin = xp.asarray(problem is not shooting)
    return Run(
        attempt,
        iterate,
        mode_basis,
        limits,
        log,
        comparison,
        none,
        none,
        none,
        thin,
        no,
        none + Status.RUNNING,
        Settling.about(origin, Phase.WAITING),
    )


@compiled(compiler_options=COLD)
def _limits(model: Model, segments: Segments, guess: jax.Array) -> tuple[Limits, jax.Array]:
    offsets = jax.vmap(partial(interface.secondary_offset, model))(segments.patch_times, guess)
    distances = jnp.linalg.norm(offsets, axis=1)
    hill_radius = interface.hill_radius(model)
    escape = jnp.maximum(
        _ESCAPE_HILL_RADII * hill_radius, _ESCAPE_GUESS_DISTANCES * distances.max()
    )
    surface = jnp.maximum(interface.secondary_radius(model), _POINT_RADIUS * hill_radius)
    limits = Limits(tolerance_for(model, guess[0], segments.span), surface, escape)
    return jax.lax.stop_gradient((limits, _CORE * surface))

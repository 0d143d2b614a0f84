"""How often `correct` converges with default settings, beside plain minimum-norm Newton.

Run as `python -m benchmarks.campaign`. Every claimed success is judged afresh by independent code.
Seed 7 is the one to report, so tune on any other.
"""

import argparse
import statistics
import time
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

import fddc_jax as fddc
from benchmarks.campaign_problems import KINDS, Problem, kind_of, make_problem
from benchmarks.judge import LIMITS, worst_miss
from benchmarks.newton import MAX_ITERATIONS, newton
from fddc_jax.runtime.backend import use_persistent_cache


class Verdict(NamedTuple):
    status: str  # "FALSE" for a claimed success that the judge rejects
    iterations: int
    seconds: float
    note: str

    def __str__(self) -> str:
        return f"{self.status:<16}{self.iterations:4d} it {self.seconds:5.1f} s  {self.note:<20}"


def judged(problem: Problem, status: str, iterations: int, states, start: float) -> Verdict:
    seconds, note = time.perf_counter() - start, ""
    if status == "converged":
        share, note = worst_miss(problem.reference, problem.truth.times, states, problem.true_modes)
        status = status if share < 1 else "FALSE"
    return Verdict(status, iterations, seconds, note)


def by_corrector(problem: Problem, verbose: bool) -> Verdict:
    start, progress = time.perf_counter(), print if verbose else None
    result = fddc.correct(
        problem.model,
        problem.guess,
        problem.sampling,
        problem.modes,
        method="naff",
        progress=progress,
    )
    if verbose:
        print(*(f"{name} {vars(mode)}" for name, mode in problem.modes.items()), result, sep="\n")
    return judged(problem, result.status, int(result.iterations), np.asarray(result.states), start)


def by_newton(problem: Problem, verbose: bool) -> Verdict:
    start, states = time.perf_counter(), getattr(problem.guess, "states", problem.guess)
    outcome = newton(problem.reference, problem.truth.times, states, problem.modes)
    return judged(problem, *outcome, start)


def summary(verdicts: list[Verdict]) -> str:
    iterations = [verdict.iterations for verdict in verdicts if verdict.status == "converged"]
    failures = Counter(verdict.status for verdict in verdicts if verdict.status != "converged")
    false, quick = failures.pop("FALSE", 0), sum(count <= MAX_ITERATIONS for count in iterations)
    median = statistics.median(iterations) if iterations else float("nan")
    listed = ", ".join(f"{count} {status}" for status, count in failures.most_common())
    return f"{len(verdicts):9}{len(iterations):11}{quick:11}{false:7}{median:19g}  {listed}"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--only", type=int, nargs="+", metavar="INDEX")
    parser.add_argument("--kind", nargs="+", choices=("dro", *KINDS), default=KINDS)
    parser.add_argument("--skip-newton", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="show targets and iterations")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    use_persistent_cache()
    warnings.simplefilter("ignore", fddc.DesignWarning)
    solvers = {"fddc": by_corrector} | ({} if arguments.skip_newton else {"Newton": by_newton})
    runs, rejected = [], 0
    for index in arguments.only or range(arguments.count):
        if kind_of(index).startswith(tuple(arguments.kind)):
            problem = make_problem(arguments.seed, index)
            verdicts = {name: run(problem, arguments.verbose) for name, run in solvers.items()}
            cells = " | ".join(f"{name} {verdict}" for name, verdict in verdicts.items())
            print(f"{index:3} {problem.kind:<14}{problem.label:<32}{cells}".rstrip(), flush=True)
            runs.append((problem.kind, verdicts))
            rejected += problem.rejected
    print(f"\nSeed {arguments.seed}; {rejected} irregular truths set aside; judged to {LIMITS}")
    print(
        f"{'':22} problems  converged  within {MAX_ITERATIONS}  false  median iterations  failures"
    )
    for name in solvers:
        for kind in (*KINDS, "all"):
            if chosen := [verdicts[name] for its, verdicts in runs if kind in (its, "all")]:
                print(f"{name:<8}{kind:<14}{summary(chosen)}")


if __name__ == "__main__":
    main()

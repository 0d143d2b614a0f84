"""What a problem leaves to the file that its guess names: the model, the epoch and the span."""

import datetime
from pathlib import Path
from typing import NamedTuple

from fddc_jax.constants import EARTH_MOON, Constants
from fddc_jax.epochs import format_epoch, parse_epoch
from fddc_jax.errors import InputError
from fddc_jax.io import problem_fields as fields
from fddc_jax.io.problem_data import Problem, Tables
from fddc_jax.io.problem_fields import Field
from fddc_jax.io.problem_guess import merge_guesses
from fddc_jax.io.problem_reader import parse_toml
from fddc_jax.io.solution import load_solution

_DIGITS = 9  # of a second, which give an epoch back exactly
_SLACK_S = 1e-3  # files round their dates


class _Source(NamedTuple):
    """A trajectory or a result. One from a model without an epoch has no dates."""

    key: str
    start_et: float | None
    stop_et: float | None
    whole: Tables  # as a problem would write them


def inherited_tables(text: str, base_directory: Path) -> Tables:
    """Values for the keys that the text leaves out. Empty if it lacks none, or names no file."""
    document = parse_toml(text)
    model, sampling = (document.get(name, {}) for name in ("model", "sampling"))
    if not (isinstance(model, dict) and isinstance(sampling, dict)):
        return {}  # for the reader to refuse
    is_dated = str(model.get("kind", "ephemeris")).strip().lower() == "ephemeris"
    if "kind" in model and "span" in sampling and ("epoch" in model or not is_dated):
        return {}
    root = Field(document, "", EARTH_MOON, base_directory)
    kernel = fields.path(root.child("model.kernel", model["kernel"])) if "kernel" in model else None
    if not (sources := [_source(root, guess, kernel) for guess in _file_guesses(document)]):
        return {}
    tables: Tables = {} if "kind" in model else _common_model(sources)
    starts = [source.start_et for source in sources if source.start_et is not None]
    epoch = max(starts, default=None)
    if "epoch" in model:
        epoch = _epoch(model["epoch"])
    elif is_dated and epoch is not None:
        tables.setdefault("model", {})["epoch"] = format_epoch(epoch, digits=_DIGITS)
    if "span" not in sampling:
        tables["sampling"] = _shortest([_rest(source, epoch) for source in sources])
    return tables


def _file_guesses(document: dict[str, object]) -> list[dict[str, object]]:
    """Each satellite's, once. Whatever is malformed is left for the reader to refuse."""
    shared, listed = document.get("guess", {}), document.get("satellites", [{}])
    found: list[dict[str, object]] = []
    for number, satellite in enumerate(listed if isinstance(listed, list) else [], 1):
        own = satellite.get("guess", {}) if isinstance(satellite, dict) else None
        if not (isinstance(shared, dict) and isinstance(own, dict)) or "elements" in own:
            continue
        guess = merge_guesses({} if "elements" in shared else shared, own)
        if "result" in guess:
            guess = guess | {"name": satellite.get("name", f"sat{number}")}
        if guess.keys() & {"result", "trajectory"} and guess not in found:
            found.append(guess)
    return found


def _source(root: Field, guess: dict[str, object], kernel: Path | None) -> _Source:
    from fddc_jax.io.trajectories.reader import read_trajectory

    kind = "result" if "result" in guess else "trajectory"
    field = root.child(f"guess.{kind}", guess[kind])
    path, chosen = fields.path(field), guess.get("satellite")
    chosen = None if chosen is None else str(chosen)
    try:
        if kind == "trajectory":
            flight = read_trajectory(path, chosen, kernel)
            whole: Tables = {"model": {"kind": "ephemeris"}}
            return _Source(field.key, flight.start_et, flight.stop_et, whole)
        solution = load_solution(path)
        named = str(guess["name"]) if len(solution.satellites) > 1 else None
        if chosen is None and all(one.name != named for one in solution.satellites):
            named = None
        return _of_result(solution.problem, solution.satellite(chosen or named).name)
    except InputError as error:
        raise InputError(f"{field.key}: {error}") from None


def _of_result(problem: Problem, satellite: str) -> _Source:
    spec, constants = problem.model, problem.constants
    model: dict[str, object] = {
        "kind": spec.kind,
        "system": constants.system,
        "kernel": spec.kernel,
    }
    model |= vars(problem.forces_of(satellite)) if spec.epoch_et is not None else {"mu": spec.mu}
    usual = vars(Constants(system=constants.system))
    written = parse_toml(problem.source).get("sampling", {})
    span = (problem.inherited.get("sampling", {}) | written)["span"]
    whole = {
        "model": {key: _as_table(value) for key, value in model.items() if value},
        "constants": {key: value for key, value in vars(constants).items() if value != usual[key]},
        "sampling": {"span": span, "samples": problem.samples},
    }
    stop = None if spec.epoch_et is None else spec.epoch_et + problem.span * constants.time_s
    return _Source("guess.result", spec.epoch_et, stop, whole)


def _as_table(value: object) -> object:
    if isinstance(value, Path | tuple):
        return str(value) if isinstance(value, Path) else list(value)
    if entries := value if isinstance(value, dict) else getattr(value, "__dict__", None):
        return {key: _as_table(item) for key, item in entries.items() if item is not None}
    return value


def _common_model(sources: list[_Source]) -> Tables:
    first, *others = (
        {name: dict(table) for name in ("model", "constants") if (table := one.whole.get(name))}
        for one in sources
    )
    if any(other != first for other in others):
        raise InputError("model.kind is missing, and the guesses' models differ. Add [model].")
    return first


def _epoch(value: str | float | datetime.date) -> float:
    try:
        return parse_epoch(value)
    except InputError as error:
        raise InputError(f"model.epoch: {error}") from None


def _rest(source: _Source, epoch: float | None) -> tuple[float, dict[str, object]]:
    """The seconds that a source has left after the epoch, and they as a [sampling]."""
    start, stop, whole = source.start_et, source.stop_et, source.whole.get("sampling")
    if start is None or stop is None or epoch is None:
        return float("inf"), whole or {}
    if whole and not start < epoch < stop:  # from another epoch a result is replayed whole
        return stop - start, whole
    if not start - _SLACK_S <= epoch < stop:
        raise InputError(
            f"{source.key} covers {format_epoch(start)} to {format_epoch(stop)}, which leaves out "
            f"the epoch, {format_epoch(epoch)}. Change model.epoch, or drop it."
        )
    return stop - epoch, {"span": f"{stop - epoch!r} s"}


def _shortest(rests: list[tuple[float, dict[str, object]]]) -> dict[str, object]:
    return min(rests, key=lambda rest: rest[0])[1]

"""A budget as plain data, field for field as its JSON has it. What does not apply is None."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from fddc_jax.io.formatting import json_text
from fddc_jax.io.solution import as_record
from fddc_jax.runtime.atomic import write_atomically

FORMAT = 1
FILE_NAME = "keeping.json"


@dataclasses.dataclass(frozen=True)
class Spread:
    """Over the trials that were kept. With none, each is NaN, which the JSON has as null."""

    mean: float
    median: float
    p95: float
    p99: float
    max: float


@dataclasses.dataclass(frozen=True)
class SamplingError:
    """One sigma. It is NaN where the trials are too few to tell."""

    mean: float
    p95: float
    p99: float


@dataclasses.dataclass(frozen=True)
class Loss:
    day: float  # of the node at which they were found lost
    trials: int


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """At burns through the span: rows of the 5th, 50th and 95th percentiles of those still kept."""

    days: np.ndarray
    delta_v_m_s: np.ndarray  # so far
    distance_km: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class FirstTrial:
    """Each burn, manoeuvre and kick, until the span ends or the trial is lost.

    It is nondimensional, and in the model's own frame.
    """

    times: np.ndarray
    states: np.ndarray  # the truth, just before
    burns: np.ndarray  # the whole change of velocity really made; zero if it was skipped
    kinds: list[str]  # "burn", "manoeuvre" or "kick", joined by "+" where they coincide
    solar_pressure: float  # the factor on the model's


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SatelliteBudget:
    name: str
    law: str
    span_days: float
    burns: int  # that are scheduled in a trial
    trials: int
    lost: int
    losses: list[Loss]
    max_distance_km: float  # beyond which a trial is lost
    delta_v_m_s_per_year: Spread
    sampling_error_m_s_per_year: SamplingError
    manoeuvres_m_s_per_year: Spread | None  # the baseline's own, as flown
    largest_burn_m_s: Spread
    distance_km: Spread  # each trial's largest, at a burn
    phase_drift_min: Spread  # each trial's largest, early or late
    notes: list[str]
    warnings: list[str]
    history: History = dataclasses.field(repr=False)
    first_trial: FirstTrial = dataclasses.field(repr=False)


@dataclasses.dataclass(frozen=True)
class Compliance:
    """A constraint holds in a trial if no satellite is lost, and none breaks it within the span."""

    constraint: str
    share: float  # in which it holds
    trials: int  # that were checked


@dataclasses.dataclass(frozen=True, eq=False)
class Budget:
    """What `keep` returns. `print` gives its tables.

    Attributes:
        seed: That of the random draws.
        satellites: For each, its `trials` and how many were `lost`, and the `mean`, `median`,
            `p95`, `p99` and `max` of `delta_v_m_s_per_year`, `largest_burn_m_s`, `distance_km`
            and `phase_drift_min` over the rest. The fields are the keys of the JSON.
        constraints: For each `constraint`, the `share` of the checked `trials` in which it holds.
    """

    seed: int
    satellites: list[SatelliteBudget]
    constraints: list[Compliance]

    def to_json(self) -> str:
        """The text of keeping.json."""
        return json_text({"format": FORMAT} | as_record(self))

    def save(self, directory: str | os.PathLike[str]) -> Path:
        """Write keeping.json in `directory`, and return its path."""
        path = Path(directory).expanduser() / FILE_NAME
        write_atomically(path, f"{self.to_json()}\n".encode())
        return path

    def __str__(self) -> str:
        from fddc_jax.keeping.text import format_tables

        return format_tables(self)

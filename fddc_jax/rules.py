"""What makes modes and constellations valid, for problem files and the library alike. No JAX."""

import difflib
import graphlib
import math
import numbers
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard, TypeVar

from fddc_jax.errors import DesignWarning, InputError

if TYPE_CHECKING:
    from jax import Array

_Given = TypeVar("_Given")

SIGNALS = ("x", "y", "z")
KINDS = ("orbit", "centre", "vertical", "node", "swing")
TARGETS = ("frequency", "amplitude", "phase", "max_amplitude")
REFINEMENTS = ("naff", "collocation", "joint")
MOON_FRAMES = ("principal-axes", "mean-earth", "principal-axes-j2000", "mean-earth-j2000")
DATED_FRAMES = ("icrf", *MOON_FRAMES)
ELEMENT_FRAMES = ("earth-orbit", "inertial", *DATED_FRAMES)
FRAMES = ("rotating", *ELEMENT_FRAMES)
MAX_PEAK = 200
WIDEST_ORBIT = 5.0  # no amplitude in a three-body problem is as large
MAX_PATCHPOINTS = 200_000
MAX_NAME_LENGTH = 100


class ModeLike(Protocol):
    """A mode of a problem file or of the library. What is not given is None."""

    @property
    def kind(self) -> object: ...
    @property
    def peak(self) -> object: ...
    @property
    def frequency(self) -> object: ...
    @property
    def amplitude(self) -> object: ...
    @property
    def phase(self) -> object: ...


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for a word that is not among the choices."""
    known = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(str(word).lower()[:MAX_NAME_LENGTH], known, n=1):
        return f"Did you mean {known[close[0]]!r}?"
    listed = ", ".join(list(known.values())[:12]) + (", ..." if len(known) > 12 else "")
    return f"Choose from {listed}." if known else "There are none to choose from."


def check_name(name: object, what: str) -> None:
    """Names end up in tables, files and pictures, so each is one short line."""
    if not (isinstance(name, str) and name.strip() and len(name) <= MAX_NAME_LENGTH) or any(
        unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name
    ):
        raise InputError(
            f"{what} is {name!r:.60}. Give one line of text, 1 to {MAX_NAME_LENGTH} characters."
        )


def check_frame(name: object, choices: Collection[str], has_epoch: bool) -> None:
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"Unknown frame {name!r}. Choose from {', '.join(choices)}.")
    if name in DATED_FRAMES and not has_epoch:
        raise InputError(f"The frame {name!r} needs an epoch. Use the ephemeris model.")


def warn_of_kilometres(targets: Mapping[str, object]) -> None:
    """For the library's modes. A problem file has its own check, in `io.plausibility`."""
    for key in ("amplitude", "max_amplitude"):
        if (size := max(known_numbers(targets.get(key), key), default=0)) >= WIDEST_ORBIT:
            warnings.warn(
                f"Mode.{key} is {size:g} times the distance between the two bodies. Lengths "
                f"are nondimensional: for kilometres write {size:g} * fddc.KM.",
                DesignWarning,
                stacklevel=3,
            )


def check_mode(
    signal: object = None,
    *,
    kind: object = None,
    peak: object = None,
    near: object = None,
    frequency: object = None,
    amplitude: object = None,
    phase: object = None,
    max_amplitude: object = None,
    where: str = "mode",
) -> None:
    """Refuse one mode's values. A traced value counts as given, but its size goes unchecked."""
    _check_choice(signal, kind, peak, near, where)
    if peak is not None and not (is_integer(peak) and 1 <= peak <= MAX_PEAK):
        raise InputError(f"{where}.peak is {peak!r}. Give a whole number from 1 to {MAX_PEAK}.")
    if isinstance(frequency, Mapping):
        _check_multiples(frequency, f"{where}.frequency")
    for key, value in (
        ("near", near),
        ("frequency", _unlocked(frequency)),
        ("max_amplitude", max_amplitude),
    ):
        if any(number <= 0 for number in known_numbers(value, f"{where}.{key}")):
            raise InputError(f"{where}.{key} is {value}. Give a number above 0.")
    known_numbers(phase, f"{where}.phase")
    amplitudes = known_numbers(amplitude, f"{where}.amplitude")
    if any(number < 0 for number in amplitudes):
        raise InputError(f"{where}.amplitude is {amplitude}. Give 0 or more; phase holds the sign.")
    if amplitude is not None and max_amplitude is not None:
        raise InputError(f"{where} has both amplitude and max_amplitude. Keep one.")
    if 0 in amplitudes and (phase is not None or frequency is not None):
        key = "frequency" if phase is None else "phase"
        raise InputError(
            f"{where} has amplitude = 0, which removes the mode, and also a {key}. Drop the {key}."
        )


def _check_choice(signal: object, kind: object, peak: object, near: object, where: str) -> None:
    kinds = f"a kind ({', '.join(KINDS)})"
    if kind is not None and not (isinstance(kind, str) and kind in KINDS):
        raise InputError(f"{where}.kind is {kind!r}. Choose from {', '.join(KINDS)}.")
    if signal is None and kind is None:
        raise InputError(f"{where}.signal is missing. Give it with peak or near, or give {kinds}.")
    if not (signal is None or callable(signal) or (isinstance(signal, str) and signal in SIGNALS)):
        raise InputError(f"{where}.signal is {signal!r}. Choose from {', '.join(SIGNALS)}.")
    if peak is not None and near is not None:
        raise InputError(
            f"{where} has both peak and near. Give one: a rank (1 is largest), or a frequency."
        )
    if peak is None and near is None and kind is None:
        raise InputError(
            f"{where} has neither peak nor near. Give one: a rank (1 is largest), or a frequency. "
            f"Or give {kinds}."
        )


def is_main(mode: ModeLike) -> bool:
    """Whether a mode is the orbit's own turn."""
    return mode.peak == 1 or mode.kind == "orbit"


def sets_the_size(mode: ModeLike) -> bool:
    """Whether its amplitude is what chooses the orbit's member of its family."""
    return bool(is_main(mode) and mode.amplitude and mode.frequency is None)


def target_frequency(
    frequency: _Given, period: "float | Array | None", where: str
) -> "_Given | float | Array":
    """A target may be given either way."""
    if period is None:
        return frequency
    if frequency is not None:
        raise InputError(f"{where} has both frequency and period. Keep one.")
    if any(number <= 0 for number in known_numbers(period, f"{where}.period")):
        raise InputError(f"{where}.period is {period}. Give a time above 0.")
    return math.tau / period


def check_nyquist(
    step: float, *, near: object = None, frequency: object = None, where: str
) -> None:
    """Refuse a mode's frequencies if samples this far apart cannot show them."""
    nyquist = math.pi / step
    for key, value in (("near", near), ("frequency", _unlocked(frequency))):
        highest = max(known_numbers(value, f"{where}.{key}"), default=0.0)
        if highest >= nyquist:
            raise InputError(
                f"{where}.{key} is {highest:.6g}, above the Nyquist frequency {nyquist:.6g}. "
                f"Raise samples, or shorten the span, by more than {highest / nyquist:.3g} times."
            )


def check_patchpoints(count: float) -> None:
    if count > MAX_PATCHPOINTS:
        raise InputError(
            f"patchpoints_per_revolution gives {count:.6g} patchpoints over the span, above the "
            f"limit of {MAX_PATCHPOINTS:,}. Lower it, or shorten the span."
        )


def check_offsets(
    name: str,
    relative_to: str | None,
    offsets: Collection[str],
    modes: Mapping[str, ModeLike],
    reference_modes: Mapping[str, ModeLike] | None = None,
) -> None:
    """Refuse a satellite's phase offsets."""
    where = f"Satellite {name!r}"
    if offsets and relative_to is None:
        raise InputError(f"{where} has phase_offsets but no relative_to. Name its reference.")
    if relative_to is not None and not offsets:
        raise InputError(f"{where} has relative_to but no phase_offsets. Add them, or drop it.")
    for key in offsets:
        for table in (modes, modes if reference_modes is None else reference_modes):
            if key not in table:
                raise InputError(
                    f"{where} has phase_offsets for the unknown mode {key!r}. {suggest(key, table)}"
                )
            if 0 in known_numbers(table[key].amplitude, f"modes.{key}.amplitude"):
                raise InputError(
                    f"{where} has phase_offsets for mode {key!r}, which amplitude = 0 removes. "
                    "Drop the offset."
                )
        if modes[key].phase is not None:
            raise InputError(
                f"{where} has both a phase and phase_offsets for mode {key!r}. Drop the offset, "
                "or target that phase on the reference satellite alone."
            )


def reference_waves(names: Sequence[str], references: Sequence[str | None]) -> list[list[int]]:
    """Satellite indices in waves: each refers only to earlier waves, so a wave is one batch.

    Duplicate names, unknown references and cycles are refused.
    """
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"Duplicate satellite name {name!r}. Give each its own name.")
    index = {name: position for position, name in enumerate(names)}
    sorter: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for name, reference in zip(names, references, strict=True):
        if reference is not None and reference not in index:
            others = (other for other in names if other != name)
            raise InputError(
                f"Satellite {name!r} is relative_to the unknown satellite {reference!r}. "
                + suggest(reference, others)
            )
        sorter.add(name, *([] if reference is None else [reference]))
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))
        raise InputError(
            f"relative_to goes round in a cycle: {cycle}. Leave one of them without a reference."
        ) from None
    waves = []
    while wave := sorter.get_ready():
        waves.append(sorted(index[name] for name in wave))
        sorter.done(*wave)
    return waves


def _check_multiples(terms: Mapping[object, object], key: str) -> None:
    """`locks.check_locks` goes on, once the other modes and the model are known."""
    if not terms or any(not isinstance(name, str) or n is None for name, n in terms.items()):
        raise InputError(f"{key} is {terms!r}. Give multiples by name, like synodic = 4.5.")
    for name, count in terms.items():
        known_numbers(count, f"{key}.{name}")


def _unlocked(frequency: object) -> object:
    return None if isinstance(frequency, Mapping) else frequency


def is_integer(value: object) -> TypeGuard[int]:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def known_numbers(value: object, key: str) -> list[float]:
    """The finite numbers in a scalar or an array; none if it is absent or being traced."""
    if value is None:
        return []
    try:
        values: list[Any] = value.ravel().tolist() if hasattr(value, "ravel") else [value]
    except TypeError:  # what JAX raises when a tracer is asked for its value
        return []
    for number in values:
        is_number = isinstance(number, numbers.Real) and not isinstance(number, bool)
        if not (is_number and math.isfinite(number)):
            raise InputError(f"{key} is {value!r}. Give a finite number.")
    return values

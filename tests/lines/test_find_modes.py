"""Free modes against monodromy matrices from SciPy, and labels against planted lines."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fddc_jax as fddc
from fddc_jax.cli.main import main
from fddc_jax.lines.combinations import Basis, spell
from fddc_jax.lines.labelling import hidden_lines
from fddc_jax.lines.report import FreeMode
from fddc_jax.lines.trajectory import label_peaks
from fddc_jax.mission.modes import find_modes
from fddc_jax.plots.modes import plot_modes

MU = fddc.Constants().mu
FORCING = fddc.Constants().forcing
DRO, DRO_PERIOD = [0.883749964899239, 0, 0, 0, 0.470425740470053, 0], 1.6
NRHO = [1.021872694910347, 0, -0.18199401578785213, 0, -0.10293194708724515, 0]
NRHO_PERIOD = 1.5091496445617125
SAMPLING = fddc.Sampling(160.0, 8192)
PROBLEM = f"""
format = 1
model.kind = "cr3bp"
sampling = {{ span = 160.0, samples = 8192 }}
guess = {{ frame = "rotating", state = {[*DRO[:3], 0.01, *DRO[4:]]} }}
modes.around = {{ signal = "x", peak = 1 }}
modes.wobble = {{ signal = "x", near = 1.0 }}
"""


def fly(state, times):
    def field(_, y):
        earth, moon = y[:3] - [-MU, 0, 0], y[:3] - [1 - MU, 0, 0]
        pull = (1 - MU) * earth / np.linalg.norm(earth) ** 3 + MU * moon / np.linalg.norm(moon) ** 3
        return [*y[3:], *(np.array([y[0] + 2 * y[4], y[1] - 2 * y[3], 0]) - pull)]

    return solve_ivp(field, (0, times[-1]), state, "DOP853", times, rtol=1e-12, atol=1e-13).y.T


def centre_frequencies(state, period):
    """Of the monodromy's pairs on the unit circle, each up to its sign and a whole turn."""
    ends = np.array([[fly(state + s * d, [period])[0] for s in (1, -1)] for d in 1e-6 * np.eye(6)])
    angles = np.angle(np.linalg.eigvals((ends[:, 0] - ends[:, 1]) / 2e-6))
    return np.sort(angles[(angles > 0.1) & (angles < 3.1)]) / period


def reduced(frequency, period):
    return abs(np.angle(np.exp(1j * frequency * period))) / period


def test_a_periodic_orbit_shows_the_modes_that_it_does_not_have():
    (found,) = find_modes(DRO, model=fddc.CR3BP(), sampling=SAMPLING).satellites
    assert [(mode.name, mode.kind, mode.signal) for mode in found.free] == [
        ("C", "orbit", "x"),
        ("Q", "centre", "x"),
        ("V", "vertical", "z"),
    ]
    assert found.free[0].frequency == pytest.approx(2 * np.pi / DRO_PERIOD, abs=1e-8)
    small = sorted(reduced(mode.frequency, DRO_PERIOD) for mode in found.free[1:])
    assert small == pytest.approx(centre_frequencies(DRO, DRO_PERIOD), abs=1e-4)
    for line in found.lines:
        assert set(line.multiples) == {"C"} or (line.role == "free" and line.amplitude < 1e-9)


def test_an_unstable_halo_has_one_centre_mode():
    times = np.arange(300) * NRHO_PERIOD / 3
    states = np.tile(fly(NRHO, times[:3]), (100, 1))
    sampling = fddc.Sampling(100 * NRHO_PERIOD, 300 * 28)
    report = find_modes(fddc.Patchpoints(times, states), model=fddc.CR3BP(), sampling=sampling)
    orbit, centre = report.satellites[0].free
    assert (orbit.kind, centre.kind) == ("orbit", "centre")
    assert [centre.frequency] == pytest.approx(centre_frequencies(NRHO, NRHO_PERIOD), abs=1e-4)


def test_a_frozen_orbit_has_the_frequencies_of_the_averaged_theory():
    model, elements = fddc.CR3BP(), fddc.frozen_orbit(12000 * fddc.KM, np.radians(50))
    state = fddc.from_elements(model, elements)
    free = find_modes(state, model=model, sampling=fddc.Sampling(280.0, 8192)).satellites[0].free
    assert [(mode.name, mode.kind) for mode in free] == [
        ("S", "orbit"),
        ("M", "node"),
        ("L", "swing"),
    ]
    short, medium, long = map(float, fddc.averaged_frequencies(elements))
    assert [mode.frequency for mode in free] == [
        pytest.approx(short, rel=0.02),
        pytest.approx(medium, rel=0.01),
        pytest.approx(long, rel=0.15),
    ]


def test_the_command_names_the_modes_and_its_lines_rebuild_the_flight(tmp_path, capsys):
    (tmp_path / "dro.toml").write_text(PROBLEM)
    picture = tmp_path / "lines.png"
    assert main(["modes", str(tmp_path / "dro.toml"), "--json", "--plot", str(picture)]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["format"], record["forcing"]) == (1, {})
    assert picture.read_bytes().startswith(b"\x89PNG")
    (satellite,) = record["satellites"]
    modes = {mode["name"]: mode["frequency"] for mode in satellite["free"]}
    assert list(modes) == ["around", "wobble", "V"]

    times = np.linspace(0, 10, 200)
    rest = fly([*DRO[:3], 0.01, *DRO[4:]], times)[:, 0]
    for line in (line for line in satellite["lines"] if line["signal"] == "x"):
        rest -= line["amplitude"] * np.cos(line["frequency"] * times + line["phase"])
        combined = sum(count * modes[name] for name, count in line["multiples"].items())
        assert combined == pytest.approx(line["frequency"], abs=0.02 * record["bin_width"])
    assert np.std(rest) < 1e-4


def test_the_table_and_the_picture_carry_the_labels():
    report = find_modes(fddc.parse_problem(PROBLEM))
    assert "2 around - wobble" in repr(report)
    words = {text.get_text() for axes in plot_modes(report).axes for text in axes.texts}
    assert {"around", "wobble", "2 around - wobble"} <= words


@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [
        (("0.01", "0.6"), [], "escapes"),
        (("span = 160.0", "span = 3.0"), [], "fewer than 4 turns"),
        (("", ""), ["--satellite", "other"], "no satellite 'other'"),
        (("", ""), ["--plot", "lines.txt"], "ends in .png"),
    ],
)
def test_what_has_no_modes_is_refused(change, flags, cause, tmp_path, capsys):
    (tmp_path / "dro.toml").write_text(PROBLEM.replace(*change))
    assert main(["modes", str(tmp_path / "dro.toml"), *flags]) == 2
    assert cause in capsys.readouterr().err


def test_a_resonant_line_takes_its_lowest_order_and_few_strays_get_a_label():
    synodic, annual = FORCING["synodic"], FORCING["annual"]
    basis = Basis({"C": 4.5 * synodic, "Q": 0.541}, [0.3, 4.0], FORCING)
    assert spell(basis.label(0.5 * synodic + annual, 2e-5)) == "C - 4 synodic + annual"
    assert basis.label(5 * synodic, 2e-5) == {"synodic": 5}
    strays = np.random.default_rng(0).uniform(0.2, 10, 400)
    assert sum(basis.label(frequency, 2e-5) is not None for frequency in strays) < 0.08 * 400


def test_lines_that_a_short_span_hides_in_a_mode_are_named_with_the_span_that_parts_them():
    forced = Basis({"C": 4.5 * FORCING["synodic"]}, [0.3], FORCING)
    mode = FreeMode("Q", "centre", "x", 0.541)
    short, long, longest = (
        hidden_lines(mode, forced, 2 * np.pi / (years * fddc.YEAR), fddc.YEAR)
        for years in (2, 11, 100)
    )
    assert "C - 4 synodic + annual at 0.5374 (11 years)" in short
    assert "annual" not in long and "draconic" in long
    assert longest == ""


def test_a_trajectory_is_labelled_from_its_own_lines():
    orbit, centre, stray, step = 8.6633, 1.0262, 3.3217, 0.05
    lines = {
        (orbit, 0.057): {"C": 1},
        (centre, 0.01): {"Q": 1},
        (stray, 0.02): None,
        (2 * orbit - centre, 0.004): {"C": 2, "Q": -1},
        (orbit + FORCING["anomalistic"], 0.004): {"C": 1, "anomalistic": 1},
        (orbit - 2 * centre, 4e-4): {"C": 1, "Q": -2},
    }
    times = step * np.arange(16384)
    plane = sum(size * np.exp(1j * frequency * times) for frequency, size in lines)
    positions = np.column_stack([plane.real, plane.imag, 0 * times])
    frequencies, errors = [frequency for frequency, _ in lines], np.zeros(6)
    modes, labels = label_peaks(positions, step, frequencies, errors)
    assert [mode.kind for mode in modes] == ["orbit", "centre"]
    assert labels == list(lines.values())
    leaving = positions + np.outer(times / times[-1], [1, 0, 0])
    assert label_peaks(leaving, step, frequencies, errors) == ([], [None] * 6)

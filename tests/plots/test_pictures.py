"""What the pictures draw is read back from their lines, and compared with known answers."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.text import Text
from scipy.integrate import solve_ivp

import fddc_jax as fddc
from fddc_jax.cli.main import main
from fddc_jax.io.solution import SatelliteSolution

MODEL = fddc.CR3BP()
MU = float(MODEL.mu)
SAMPLING = fddc.Sampling(2 * fddc.YEAR, 4096)
THOUSAND_KM = 1000 * fddc.KM
# The corrected quasi-DRO of arXiv:2504.12470, its guess, and its modes.
DRO = [0.935182071235081, -0.013296687505060, 0, -0.071999754120518, 0.542602051432254, 0]
GUESS = [0.929817046666844, 0, 0, 0.01, 0.522717065584611, 0]
MODES = {"C": (8.663312798369873, 0.057630566792085, np.pi), "Q": (1.025840351634718, 0.01, 0.785)}
TARGETS = {"C": {"frequency": 8.66331279836}, "Q": {"amplitude": 0.01, "phase": np.pi / 4}}
AWKWARD = "_$\\frac{../../x$ 月"


def satellite(name="sat1", state=DRO, guess=GUESS, **changes):
    firsts = ("rotating_state", "inertial_state", "rotating_state_km", "inertial_state_km")
    fields = {
        "status": "converged",
        "iterations": 2,
        "history": [(1.0, 1e-2), (1e-4, 1e-6), (1e-11, 1e-13)],
        "modes": MODES,
        "guess_modes": {},
        "targets": TARGETS,
        "times": [0.0],
        "states": [state],
        "guess_times": [0.0],
        "guess_states": [guess],
    }
    return SatelliteSolution(name=name, **dict.fromkeys(firsts, state), **fields | changes)


def solution(*satellites):
    modes = "".join(
        f"[modes.'{name}']\nsignal = 'x'\npeak = {rank}\nphase = 0\n"
        for rank, name in enumerate(satellites[0].modes or MODES, 1)
    )
    names = "".join(f"[[satellites]]\nname = '{one.name}'\n" for one in satellites)
    problem = fddc.parse_problem(
        "format = 1\n[model]\nkind = 'cr3bp'\n[sampling]\nspan = '2 yr'\nsamples = 4096\n"
        f"[guess]\nframe = 'rotating'\nstate = {GUESS}\n{modes}{names}"
    )
    return fddc.Solution(problem=problem, satellites=satellites)


def drawn(axes, kind):
    return [line.get_xydata() for line in axes.lines if line.get_gid() == kind]


def words(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def frozen(a_km, raan):
    elements = fddc.frozen_orbit(a_km * fddc.KM, np.radians(45), raan, mean_anomaly=np.pi)
    return np.asarray(fddc.from_elements(MODEL, elements))


def test_the_orbit_has_the_moon_to_scale_and_scipys_stroboscopic_points():
    (axes,) = fddc.plot_orbit(solution(satellite())).axes  # planar, so one view
    assert axes.patches[0].radius == pytest.approx(1.7374)
    assert axes.get_aspect() == 1 and axes.get_xlabel() == "x (1000 km)"
    times = np.arange(4) * 2 * np.pi / MODES["C"][0]
    flight = solve_ivp(MODEL.vector_field, (0, 3), DRO, "DOP853", times, rtol=1e-8, atol=1e-10)
    expected = (flight.y[:2].T - [1 - MU, 0]) / THOUSAND_KM
    np.testing.assert_allclose(drawn(axes, "strobe")[0][:4], expected, atol=1e-3)


def test_the_spectrum_passes_through_the_marked_modes_and_their_targets():
    figure = fddc.plot_spectrum(solution(satellite()))
    axes = figure.axes[0]
    after, before = drawn(axes, "spectrum")
    for marked, (frequency, amplitude, _) in zip(drawn(axes, "peak"), MODES.values(), strict=True):
        np.testing.assert_allclose(marked, [[frequency, amplitude]])
        height = after[np.abs(after[:, 0] - frequency) < 0.1, 1].max()
        assert 0.84 * amplitude < height < 1.001 * amplitude  # between bins, Hann loses 15% at most
    assert before[np.abs(before[:, 0] - 1.025) < 0.1, 1].max() == pytest.approx(0.0014, rel=0.16)
    upright, level = drawn(axes, "target")
    assert (upright[:, 0] == 8.66331279836).all() and (level[:, 1] == 0.01).all()
    assert "Q: amplitude 0.01 at 1.02584; target amplitude 0.01, phase 45°" in words(figure)


def test_thinning_a_long_spectrum_loses_no_peak():
    count, random = 2**18, np.random.default_rng(0)
    bins, amplitudes = np.geomspace(20, 1e5, 9).astype(int), 10 ** random.uniform(-5, 0, 9)
    signal = amplitudes @ np.cos(np.outer(bins, np.arange(count)) * 2 * np.pi / count)
    (curve,) = drawn(fddc.plot_spectrum(signal, step=2 * np.pi / count).axes[0], "spectrum")
    assert len(curve) < 3000
    np.testing.assert_allclose(np.interp(bins, *curve.T), amplitudes, rtol=1e-6)


@pytest.mark.parametrize("count", [2, 64])
def test_a_constellation_drifts_at_the_rate_that_keplers_law_gives(count):
    nodes = np.pi * (np.arange(count) % 2)  # by symmetry, both planes feel nearly the same tide
    sizes = np.linspace(6000, 6600, count)  # the last falls behind by over half a turn a point
    fleet = [
        satellite(f"s{k}", frozen(6000, nodes[k]), frozen(sizes[k], nodes[k])) for k in range(count)
    ]
    grid = np.reshape(fddc.plot_constellation(solution(*fleet)).axes, (3, 2))
    assert [len(axes.lines) for axes in grid.ravel()] == [count] * 6
    motion = np.sqrt(MU / (sizes * fddc.KM) ** 3)
    (years, before), (_, after) = (axes.lines[-1].get_xydata()[-1] for axes in grid[0])
    assert before == pytest.approx(np.degrees(motion[-1] - motion[0]) * years * fddc.YEAR, rel=0.01)
    assert abs(after) < 0.01 * abs(before)
    assert grid[2, 1].lines[0].get_ydata()[0] == pytest.approx(np.sqrt(1 / 6))


def test_patchpoints_are_flown_in_turn_and_their_gaps_drawn():
    flight = fddc.propagate(MODEL, DRO, SAMPLING)
    points = {"times": flight.times[:3340], "states": flight.states[:3340]}
    many = solution(satellite(**points, modes={}, targets={}))
    gaps = fddc.plot_convergence(many).axes[1].lines[0].get_ydata()
    assert gaps.tolist() == [1e-2, 1e-6, 1e-13]
    patched, whole = (fddc.plot_orbit(one).axes[0] for one in (many, solution(satellite())))
    np.testing.assert_allclose(drawn(patched, "trajectory"), drawn(whole, "trajectory"), atol=1e-5)
    assert drawn(patched, "strobe")[0].size == 0


@pytest.mark.filterwarnings("error")
def test_failed_runs_are_drawn_and_say_that_they_failed(tmp_path):
    unmeasured = {"modes": dict.fromkeys(MODES, (np.nan,) * 3), "history": [(np.nan, np.nan)]}
    failures = solution(
        satellite("lost", [np.nan] * 6, status="stalled", **unmeasured),
        satellite("crash", [1 - MU + 0.03, 0, 0, 0, 0.15, 0], status="impact"),
        satellite("gone", [1 - MU + 0.03, 0, 0, 0, 3.0, 0.1], status="escape"),
        satellite("orphan", status="reference-failed", **unmeasured),
    )
    assert len(fddc.save_plots(failures, tmp_path)) == 4
    assert "4 of 4 satellites NOT CONVERGED" in words(fddc.plot_convergence(failures))
    for one in failures.satellites[1:]:
        for plot in (fddc.plot_spectrum, fddc.plot_orbit):
            figure = plot(failures, satellite=one.name)
            assert f"{one.name}: NOT CONVERGED ({one.status})" in words(figure)
            assert figure._repr_png_().startswith(b"\x89PNG")
    (line,) = drawn(fddc.plot_orbit(failures, satellite="crash").axes[0], "trajectory")
    distances = np.hypot(*line[np.isfinite(line).all(axis=1)].T)
    assert (np.diff(distances) < 0).all() and distances[-1] < 1.7374  # it ends at the Moon


def test_the_command_keeps_names_as_text_and_inside_the_folder(tmp_path, capsys):
    odd = {"modes": {AWKWARD: MODES["C"]}, "targets": {}}
    pair = solution(satellite(AWKWARD, **odd), satellite("other", **odd))
    assert AWKWARD in words(fddc.plot_convergence(pair)).split("\n")
    folder = pair.save(tmp_path / "a" / "run").parent
    assert main(["plot", str(folder), "--satellite", AWKWARD, "--format", "pdf"]) == 0
    written = [path for path in tmp_path.rglob("*.pdf") if path.read_bytes().startswith(b"%PDF")]
    assert [path.parent for path in written] == [folder] * 3
    assert main(["plot", str(folder), "--satellite", "otter"]) == 2
    assert main(["plot", str(tmp_path)]) == 2
    assert "no satellite 'otter'" in capsys.readouterr().err

    assert main(["plot", str(folder / "result.json")]) == 0
    assert imread(folder / "constellation.png").std() > 0.05
    fddc.save_plots(dataclasses.replace(pair, satellites=pair.satellites[1:]), folder)
    assert {path.stem for path in folder.glob("*.png")} == {"orbit", "spectrum", "convergence"}


def test_a_picture_that_fails_leaves_the_earlier_files_alone(tmp_path, monkeypatch):
    def fail(figure, file, **options):
        file.write(b"half")
        raise KeyboardInterrupt

    (tmp_path / "orbit.png").write_bytes(b"earlier")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    with pytest.raises(KeyboardInterrupt):
        fddc.save_plots(solution(satellite()), tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def test_library_objects_are_drawn_as_a_solution_is():
    modes = {name: fddc.Mode("x", near=MODES[name][0], **TARGETS[name]) for name in MODES}
    modes["C"] = fddc.Mode("x", peak=1, phase=np.pi, **TARGETS["C"])
    result = fddc.correct(MODEL, GUESS, SAMPLING, modes)
    run = {"model": MODEL, "sampling": SAMPLING}
    strobe = fddc.stroboscopic_map(MODEL, result, "C", returns=4096)
    trajectory = fddc.propagate(MODEL, result.state, SAMPLING)
    (named,) = drawn(fddc.plot_orbit(result, **run, strobe="C").axes[0], "strobe")
    (given,) = drawn(fddc.plot_orbit(trajectory, strobe=strobe).axes[0], "strobe")
    np.testing.assert_allclose(named, given[: len(named)], atol=1e-5)

    peaks = fddc.analyze(trajectory.signal("x"), SAMPLING.step)
    ranked = fddc.plot_spectrum(trajectory.signal("x"), step=SAMPLING.step, peaks=peaks).axes[0]
    moded = fddc.plot_spectrum({"a": result}, **run, modes=modes, guess=GUESS).axes[0]
    np.testing.assert_allclose(drawn(moded, "peak"), drawn(ranked, "peak")[:2], rtol=1e-5)
    assert len(fddc.plot_convergence(result).axes[0].lines[0].get_ydata()) == result.iterations + 1
    assert len(fddc.plot_constellation({"a": result, "b": result}, **run).axes) == 3

    for message, call in {
        "Give its model= and sampling=": lambda: fddc.plot_orbit(result),
        "modes=": lambda: fddc.plot_spectrum(result, **run),
        "strobe is 'X'": lambda: fddc.plot_orbit(result, **run, strobe="X"),
        "a signal and its step": lambda: fddc.plot_spectrum(trajectory.signal("x")),
        "at least two": lambda: fddc.plot_constellation(result, **run),
        "Cannot draw this str": lambda: fddc.plot_convergence("out"),
        "guess does not fit": lambda: fddc.plot_spectrum(result, **run, guess=[1, 2]),
    }.items():
        with pytest.raises(fddc.InputError, match=message):
            call()


def test_drawing_changes_nothing_global():
    script = """if True:
        import sys, matplotlib, numpy, fddc_jax
        before = dict.copy(matplotlib.rcParams)
        assert fddc_jax.plot_spectrum(numpy.ones(64), step=1)._repr_png_()
        assert "matplotlib.pyplot" not in sys.modules
        assert dict.copy(matplotlib.rcParams) == before
    """
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True, timeout=300)

"""The package works outside the checkout, installed from a wheel and from a git URL."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ("fddc_jax", "ephemeris_cache")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")
JAX_WAS_LOADED = 99


def run(*command, cwd, status=0, **variables):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")}
    done = subprocess.run(
        command, cwd=cwd, env=inherited | variables, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def packaged(folder):
    files = (path for name in PACKAGES for path in (folder / name).rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in files if path.suffix != ".pyc"}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository that holds the tracked files as they are now."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git, and a checkout to list the tracked files")
    copy = tmp_path_factory.mktemp("source")
    for name in run("git", "ls-files", "-z", cwd=ROOT).stdout.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (("init",), ("add", "."), ("commit", "-m", "Copy")):
        run(*git, *step, cwd=copy, GIT_CONFIG_GLOBAL=os.devnull)
    return copy


@pytest.fixture(scope="module", params=["wheel", "git"])
def target(request, source, tmp_path_factory):
    scratch, pip = tmp_path_factory.mktemp(request.param), (sys.executable, "-m", "pip")
    requirement = f"git+{source.as_uri()}"
    if request.param == "wheel":
        run(*pip, "wheel", *OFFLINE, "--wheel-dir", scratch, source, cwd=scratch)
        (requirement,) = scratch.glob("*.whl")
    run(*pip, "install", *OFFLINE, "--target", scratch / "target", requirement, cwd=scratch)
    return scratch / "target"


@pytest.fixture
def elsewhere(target, tmp_path):
    """Runs a command in another folder, where importing JAX ends the process."""
    trap = tmp_path / "trap"
    trap.mkdir()
    (trap / "jax.py").write_text(f"import os\nos._exit({JAX_WAS_LOADED})\n")
    path = os.pathsep.join(map(str, (trap, target)))
    return lambda *command, **more: run(*command, cwd=tmp_path, PYTHONPATH=path, **more)


@pytest.fixture
def fddc(target):
    (script,) = (path for name in ("bin", "Scripts") for path in (target / name).glob("fddc*"))
    return script


def test_every_file_of_the_packages_is_installed(source, target):
    assert packaged(target) == packaged(source)
    assert not (target / "tests").exists() and not (target / "benchmarks").exists()


@pytest.mark.parametrize("package", PACKAGES)
def test_the_installed_copy_is_the_one_imported(package, target, elsewhere):
    printed = elsewhere(sys.executable, "-c", f"import {package}; print({package}.__file__)").stdout
    assert Path(printed.strip()) == target / package / "__init__.py"


def test_help_does_not_load_jax(fddc, elsewhere):
    printed = elsewhere(fddc, "--help").stdout
    assert all(name in printed for name in ("analyze", "correct", "export", "orbit", "plot"))
    elsewhere(sys.executable, "-c", "from fddc_jax import CR3BP", status=JAX_WAS_LOADED)


def test_a_malformed_file_is_refused_without_jax(fddc, elsewhere, tmp_path):
    problem = elsewhere(fddc, "example", "dro-ephemeris").stdout
    (tmp_path / "typo.toml").write_text(problem.replace("amplitude", "amplitde"))
    told = elsewhere(fddc, "correct", "typo.toml", status=2).stderr
    assert "amplitde" in told and "Traceback" not in told


def test_every_bundled_problem_is_printed(fddc, elsewhere, source):
    files = sorted((source / "fddc_jax" / "examples").glob("*.toml"))
    listed = [line.split()[0] for line in elsewhere(fddc, "example").stdout.splitlines()]
    assert listed and listed == [file.stem for file in files]
    for file in files:
        assert elsewhere(fddc, "example", file.stem).stdout == file.read_text("utf-8")

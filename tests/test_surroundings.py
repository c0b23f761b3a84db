"""Where the product is run: beside modules of the same names, read-only, or with other Pythons."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def python(folder, *arguments, **variables):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **variables}
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )


def put(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize("own", ["envs/__init__.py", "envs.py", "schedulers.py", "plots.py"])
def test_the_command_names_what_hides_a_package(tmp_path, own):
    put(tmp_path / own, "print('the user s code ran')")
    done, name = python(tmp_path, "-m", "bench", "list"), own.partition("/")[0]
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"Error: {tmp_path.resolve() / name} hides edgeflex's package")
    (tmp_path / name).rename(tmp_path / done.stderr.split("for example to ")[1].split(",")[0])
    assert (
        python(tmp_path, "-c", "import bench.shadowing as s; s.require_ours('plots')").stderr == ""
    )


@pytest.mark.parametrize(
    ("own", "program"),
    [
        ("envs/__init__.py", "from schedulers import Scheduler"),
        ("envs.py", "from schedulers import Scheduler"),
        ("schedulers.py", "import bench"),
        ("plots.py", "import bench; print('imported'); bench.draw"),
    ],
)
def test_a_program_is_told_what_hides_a_package(tmp_path, own, program):
    put(tmp_path / own)
    done = python(tmp_path, "-c", program)
    assert f"ImportError: {tmp_path.resolve() / own.partition('/')[0]} hides" in done.stderr
    assert ("imported" in done.stdout) == (own == "plots.py")


def test_folders_without_code_hide_nothing_from_the_install(tmp_path):
    for name in ("plots", "envs", "schedulers", "bench"):
        put(tmp_path / name / "figure.png")
    program = "import bench.shadowing as s; s.require_ours('envs', 'schedulers', 'plots')"
    done = python(tmp_path, "-c", program, PYTHONPATH="")
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(os.name != "posix", reason="the home is chosen by HOME")
@pytest.mark.parametrize("taken", [False, True])
def test_compiled_code_on_a_read_only_install_without_a_home(tmp_path, taken):
    """Files stand where folders should be made, which stops root too."""
    shutil.copytree(ROOT / "envs", tmp_path / "envs", ignore=shutil.ignore_patterns("__pycache__"))
    for package in (tmp_path / "envs").rglob("__init__.py"):
        put(package.with_name("__pycache__"))
    nowhere, usual = str(put(tmp_path / "home")), tmp_path / f"edgeflex-numba-{os.getuid()}"
    if taken:
        usual.mkdir()
        usual.chmod(0o777)
    program = "import numba, envs.world.propagation; print(numba.config.CACHE_DIR)"
    places = {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere}
    done = python(tmp_path, "-c", program, TMPDIR=str(tmp_path), **places)
    assert done.returncode == 0, done.stderr
    used = Path(done.stdout.strip())
    assert (used.parent, used == usual, used.exists()) == (tmp_path, not taken, not taken)


# Stands in for a Python: it logs its installs, and fails those that match a pattern.
FAKE_PYTHON = """#!/bin/sh
case "$*" in
*version_info*) exit {too_old} ;;
*venv*) rm -rf .venv; mkdir -p .venv/bin; cp "$0" .venv/bin/python ;;
{failing}) exit 1 ;;
*"pip install"*) echo "$*" | sed 's/.*--prefer-binary //' >> installed ;;
esac
"""


@pytest.fixture
def make(tmp_path):
    if not shutil.which("make"):
        pytest.skip("needs make")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)

    def make(*arguments, failing="never", too_old=0):
        fake = put(tmp_path / "python", FAKE_PYTHON.format(failing=failing, too_old=too_old))
        fake.chmod(0o755)
        command, clean = ["make", f"PYTHON={fake}", *arguments], {"PATH": os.environ["PATH"]}
        done = subprocess.run(command, cwd=tmp_path, env=clean, capture_output=True, text=True)
        log = tmp_path / "installed"
        return done, log.read_text().strip() if log.exists() else None

    return make


def test_make_refuses_an_old_python_and_replaces_its_venv(make, tmp_path):
    old = put(tmp_path / ".venv/bin/python", FAKE_PYTHON.format(failing="never", too_old=1))
    old.chmod(0o755)
    leftover = put(tmp_path / ".venv/leftover")
    done, installed = make("sweep", too_old=1)
    assert (done.returncode, installed, leftover.exists()) == (2, None, True)
    assert "needs Python 3.11" in done.stdout
    done, installed = make("sweep")
    assert (done.returncode, leftover.exists()) == (0, False)
    assert installed == "-c constraints.txt -e .[learn]"
    put(leftover)
    assert make("test")[0].returncode == 0
    assert leftover.exists()


@pytest.mark.parametrize(
    ("arguments", "failing", "installed"),
    [
        (["sweep"], "*constraints*", "-e .[learn]"),
        (["sweep"], "*learn*", "-e ."),
        (["sweep", "EXTRAS=learn,tune"], "*learn*", "-e .[tune]"),
        (["test"], "*dev*", "-e .[checks]"),
        (["test", "STRICT=1"], "*constraints*", None),
        (["sweep"], "*install*", None),
    ],
)
def test_make_does_without_the_pinned_torch(make, tmp_path, arguments, failing, installed):
    done, found = make(*arguments, failing=failing)
    assert (found, done.returncode == 0) == (installed, installed is not None)
    assert any(tmp_path.glob(".venv/*.done")) == (installed is not None)
    assert ("Installed without torch" in done.stdout) == (failing in ("*learn*", "*dev*"))

"""The Makefile, in a fresh clone, on a machine with only Python and make."""

import re
import shutil
import sys
import venv

import pytest

from tests.setup.tools import UV, attempt, run


@pytest.fixture
def path(tmp_path):
    """A PATH with make, and a Python that has no pip."""
    venv.create(tmp_path / "bare", symlinks=True)
    (tmp_path / "bare/bin/make").symlink_to(shutil.which("make"))
    return tmp_path / "bare/bin"


def test_make_installs_uv_and_only_what_each_target_needs(clone, path):
    def make(*words):
        return run("make", *words, cwd=clone, PATH=path)

    assert "--cycles" in make("demo", "ARGS=--help")
    assert run(clone / ".tools/uv", "--version") == run(UV, "--version")
    assert not (clone / ".venv/bin/pytest").exists()

    assert re.search(r"(?m)^pytest \d", make("test", "ARGS=--version"))

    assert "--workers" in make("serve", "ARGS=--help")
    assert (clone / ".venv/bin/pytest").exists()
    assert run("git", "status", "--porcelain", cwd=clone) == ""


def test_a_uv_on_the_path_is_used_unless_the_lock_has_a_newer_one(clone, path):
    (path / "uv").symlink_to(UV)
    find_uv = [path / "python3", clone / "scripts/find_uv.py"]
    assert run(*find_uv, PATH=path).strip() == str(path / "uv")
    assert not (clone / ".tools").exists()

    lock = clone / "uv.lock"
    newer = 'name = "uv"\nversion = "999.0.0"\nwheels = []\n'
    lock.write_text(f"[[package]]\n{newer}")
    result = attempt(*find_uv, PATH=path)
    assert result.returncode == 1
    assert "put uv 999.0.0 or newer on PATH" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_wheel_that_does_not_match_its_hash_is_not_installed(clone, path, tmp_path):
    lock = clone / "uv.lock"
    text = lock.read_text()
    for name in re.findall(r"/(uv-[^/]+\.whl)", text):
        (tmp_path / name).write_text("damaged")
    lock.write_text(re.sub(r'https://[^"]+(?=/uv-)', tmp_path.as_uri(), text))
    result = attempt(path / "python3", clone / "scripts/find_uv.py", PATH=path)
    assert result.returncode == 1
    assert "does not match its hash" in result.stderr
    assert not any((clone / ".tools").iterdir())


def test_a_python_that_will_not_do_gets_a_plain_message(clone):
    result = attempt("make", "demo", f"PYTHON={sys.executable}-absent", cwd=clone)
    assert result.returncode != 0
    assert re.match(r"Assimilo needs Python 3.11 or newer, and .* is missing", result.stderr)
    assert not (clone / ".venv").exists()

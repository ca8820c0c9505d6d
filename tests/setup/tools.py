"""Running commands as a user would, away from the checkout and its environment."""

import subprocess
from pathlib import Path

from uv import find_uv_bin

from tests.support.cases import LINE, line_records
from tests.support.processes import clean_environment

CHECKOUT = Path(__file__).parents[2]
UV = find_uv_bin()
# What make, uv, git or an active environment would hand down to a command.
INHERITED = ("MAKE", "MFLAGS", "ARGS", "PYTHON", "UV_PROJECT", "VIRTUAL_ENV", "GIT_")


def environment(**changes):
    kept = {k: v for k, v in clean_environment().items() if not k.startswith(INHERITED)}
    return kept | {name: str(value) for name, value in changes.items()}


def attempt(*command, cwd=None, **variables):
    words = [str(word) for word in command]
    return subprocess.run(
        words, cwd=cwd, env=environment(**variables), capture_output=True, text=True
    )


def run(*command, **options):
    """The output of a command that must succeed."""
    result = attempt(*command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


class Site:
    """Where the tests install, one after another.

    Kernels and bytecode are cached by the path of their source, so one path compiles them once.
    """

    def __init__(self, folder):
        self.prefix = folder / "environment"
        self.bin = self.prefix / "bin"
        self.kernels = folder / "kernels"
        self.caches = {"ASSIMILO_CACHE_DIR": self.kernels, "PYTHONPYCACHEPREFIX": folder / "pyc"}


def assert_assimilates(api):
    analyses = api.run(LINE, line_records([1, 2, 3]))
    assert [analysis["time"] for analysis in analyses] == [1, 2, 3]
    assert max(analyses[-1]["std"]) < LINE["model"]["std"]

"""Other people's filters, each run in a process and an environment of its own."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

from uv import find_uv_bin

from benchmarks.report import progress

_SCRIPTS = Path(__file__).parent / "peer"
_ENVIRONMENTS = Path(__file__).parents[1] / ".tools"


def run_peer(name: str, task: dict[str, Any], folder: Path) -> Any:
    """Give `task` to peer/NAME/run.py, which runs in `folder`. Its last line is the answer."""
    output = subprocess.check_output(
        [_installed(name), _SCRIPTS / name / "run.py"],
        input=json.dumps(task),
        text=True,
        cwd=folder,
        env={**os.environ, "MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"},
    )
    return json.loads(output.splitlines()[-1])


@cache
def _installed(name: str) -> Path:
    """The Python of a new environment with the peer's pinned requirements."""
    environment = _ENVIRONMENTS / name
    progress(f"installing {name} in {environment}")
    uv, python = [find_uv_bin(), "--quiet"], environment / "bin" / "python"
    subprocess.check_call([*uv, "venv", "--clear", "--python", sys.executable, environment])
    requirements = _SCRIPTS / name / "requirements.txt"
    subprocess.check_call([*uv, "pip", "sync", "--python", python, requirements])
    return python

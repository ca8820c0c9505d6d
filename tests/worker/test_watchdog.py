"""The watchdog's last resort, which ends a process from outside the interpreter."""

import subprocess
import sys

import pytest

SCRIPT = """
import threading, time
from assimilo_worker import watchdog

watchdog.LAST_RESORT_SECONDS = 1.0
dog = watchdog.Watchdog(0.5)
if {patrolled}:
    threading.Thread(target=dog.patrol, daemon=True).start()
with dog.watching("a"):
    time.sleep({busy})
time.sleep(2)
"""


@pytest.mark.parametrize(
    ("patrolled", "busy", "status"), [(True, 0, 0), (False, 0, 0), (False, 5, 1)]
)
def test_it_ends_a_process_only_within_a_cycle(patrolled, busy, status):
    script = SCRIPT.format(patrolled=patrolled, busy=busy)
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == status

"""`assimilo demo`: a clustered particle filter tracks Lorenz-96, through the real service."""

import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count, islice
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

import typer

from assimilo.commands import options
from assimilo.commands.options import give_up
from assimilo.commands.serve import running
from assimilo.errors import AssimiloError, BusyError, UnreachableError
from assimilo.steps import Result

if TYPE_CHECKING:
    from assimilo import Analysis, Experiment

EXPERIMENT = "assimilo-demo"
PATH = f"/v1/experiments/{EXPERIMENT}"
PAGE = f"/#/experiments/{EXPERIMENT}/live?variable=x1"
READING_STD = 0.05**0.5
INTERVAL = 0.2
# A run of a set length is for its printed errors; an endless one is for watching.
SECONDS_PER_CYCLE, SECONDS_PER_WATCHED_CYCLE = 0.05, 0.2
CYCLES_PER_LINE = 10
SPEC: dict[str, Any] = {
    "model": {"type": "lorenz96", "size": 40, "forcing": 8},
    "filter": {"type": "clustered", "members": 50},
    "sensors": [{"id": f"s{i}", "variable": i, "std": READING_STD} for i in range(0, 40, 2)],
    "initial": {"time": 0},
}
# Sensors named so are never assimilated, and the dashboard draws them as the truth.
TRUTHS = [
    {"id": f"truth:x{i}", "variable": i, "std": 0.001, "evaluate_only": True} for i in range(40)
]

Cycles = Annotated[
    int | None,
    typer.Option(envvar="ASSIMILO_CYCLES", min=1, help="Stop after this many, not at Ctrl-C."),
]
Browser = Annotated[
    bool, typer.Option(envvar="ASSIMILO_BROWSER", help="Open the dashboard, if there is a screen.")
]


class DemoError(AssimiloError):
    """Kept for the programs that import it."""


def demo(
    host: options.Host = options.DEFAULT_HOST,
    port: options.Port = options.DEFAULT_PORT,
    workers: options.Workers = None,
    data_dir: options.DataDir = None,
    redis_url: options.RedisUrl = None,
    allow_anonymous: options.AllowAnonymous = False,
    cycles: Cycles = None,
    browser: Browser = True,
) -> None:
    """Serve, and feed a live twin experiment over HTTP. Shows it, and prints its error."""
    if workers == 0 and redis_url is None:
        give_up("the demo needs a worker; leave out --workers 0")
    os.environ.setdefault("ASSIMILO_LOG_FORMAT", "text")
    with (
        ThreadPoolExecutor(1) as pool,
        running(host, port, workers, data_dir, redis_url, allow_anonymous) as server,
    ):
        stopping = server.supervisor.stopping
        feeding = pool.submit(_feed, server.url, server.key, cycles, browser, stopping)
        feeding.add_done_callback(lambda _: stopping.set())
        server.supervisor.watch()
    try:
        feeding.result()
    except AssimiloError as error:
        give_up(error)
    except InterruptedError:
        pass


def _feed(
    url: str, key: str | None, cycles: int | None, browser: bool, stopping: threading.Event
) -> None:
    import webbrowser

    import numpy as np

    from assimilo import Client
    from assimilo_core import ExperimentSpec, simulate

    def until(call: Callable[[], Result | None]) -> Result:
        """Every call here is safe to repeat, so it outlasts a restart of any process."""
        while not stopping.is_set():
            # The client's own retries would not heed `stopping`.
            with suppress(BusyError, UnreachableError):
                if found := call():
                    return found
            time.sleep(0.2)
        raise InterruptedError

    with Client(url, key or "", retry_seconds=0) as client:

        def start_afresh() -> "Experiment":
            client.delete(EXPERIMENT, missing_ok=True)
            twin = {**SPEC, "sensors": [*SPEC["sensors"], *TRUTHS]}
            return client.create(twin, id=EXPERIMENT, retention={"cycles": 5000})

        def assimilate(record: dict[str, Any]) -> "Analysis | None":
            return experiment.send(record, wait=5).analysis

        until(client.ready)
        experiment = until(start_afresh)
        print(
            "\n50 particles track the 40 variables of Lorenz-96. Every second variable is read, "
            f"with an error of {READING_STD:.2f};\nwith no readings the error would be 3.6. "
            f"Open {url}{PAGE}\nCtrl-C stops everything.\n",
            flush=True,
        )
        if browser and _has_screen():
            # With some browsers, this call lasts until the window closes.
            threading.Thread(target=webbrowser.open, args=[url + PAGE], daemon=True).start()
        times = (round(INTERVAL * number, 6) for number in count(1))
        errors = []
        for truth, record in islice(simulate(ExperimentSpec(**SPEC), times, seed=1), cycles):
            values = [*record["values"], *truth.tolist()]
            analysis = until(partial(assimilate, {**record, "values": values}))
            errors.append(float(np.sqrt(np.mean((analysis.mean - truth) ** 2))))
            if analysis.cycle in (1, cycles) or len(errors) == CYCLES_PER_LINE:
                _report(analysis, fmean(errors), truth[1])
            errors = errors if len(errors) < CYCLES_PER_LINE else []
            time.sleep(SECONDS_PER_CYCLE if cycles else SECONDS_PER_WATCHED_CYCLE)


def _has_screen() -> bool:
    """With none, `webbrowser` would hand the terminal to a text browser."""
    hints = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform == "darwin" or any(os.environ.get(name) for name in hints)


def _report(analysis: "Analysis", error: float, unseen_truth: float) -> None:
    print(
        f"cycle {analysis.cycle:5d}   RMSE against the truth {error:.2f}   "
        f"spread {analysis.diagnostics['spread']:.2f}   "
        f"x1, never read: {analysis.mean[1]:6.2f} ± {analysis.std[1]:.2f}, "
        f"truly {unseen_truth:6.2f}",
        flush=True,
    )

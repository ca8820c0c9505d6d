"""`assimilo serve` and `assimilo demo`, as processes."""

import json
import os
import re
import signal
import socket
import subprocess
from pathlib import Path
from urllib.parse import unquote

import pytest

from tests.support.api import Api, problem, unstamped
from tests.support.cases import FILTER_KINDS, LINE, line_records
from tests.support.processes import (
    ASSIMILO,
    START_SECONDS,
    ExternalRedis,
    Process,
    Server,
    Worker,
    clean_environment,
    eventually,
    free_port,
    is_running,
    log_lines,
    send,
)
from tests.support.tiers import long

RECORDS = line_records(range(1, 61))
DIVERGING = {
    "model": {"type": "linear", "transition": [[1e30]], "noise_covariance": [[1]]},
    "filter": {"type": "kalman"},
    "sensors": [{"id": "a", "variable": 0, "std": 1}],
    "initial": {"time": 0, "mean": 1, "std": 1},
}


def refusal(*words, **settings):
    """What `assimilo` says as it declines to start."""
    done = subprocess.run(
        [*ASSIMILO, *map(str, words)],
        env=clean_environment(**settings),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode in (1, 2), done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr


def test_each_kind_of_child_is_restarted(tmp_path):
    with Server(tmp_path) as server:
        assert f"Data is kept in {server.data_dir.resolve()}\n" in server.log
        experiment = server.api.create(LINE)
        for cycle, role in enumerate(("gateway", "worker", "valkey"), 1):
            (child,) = server.children(role)
            child.kill()
            eventually(lambda role=role, child=child: set(server.children(role)) - {child})
            eventually(lambda: server.api.answers("/readyz"), 60)
            assert experiment.send(RECORDS[cycle], wait=60)["analysis"]["cycle"] == cycle
            assert re.search(f"{role}.* ended with status -9; restarting it", server.log)


@pytest.mark.parametrize("how", [long("SIGTERM"), "Ctrl-C"])
def test_a_signal_stops_everything_and_variables_stand_for_flags(tmp_path, how):
    port = free_port()
    settings = clean_environment(host="127.0.0.1", port=port, workers=2, data_dir=tmp_path / "d")
    with Process([*ASSIMILO, "serve"], tmp_path / "log", settings, start_new_session=True) as serve:
        serve.await_log(f"Serving on http://127.0.0.1:{port};")
        api = Api(f"http://127.0.0.1:{port}")
        eventually(lambda: api.get("/readyz").json().get("workers") == 2, START_SECONDS)
        api.create(LINE).send(RECORDS, wait=60)
        family = serve.children()
        assert len(family) == 4
        if how == "SIGTERM":
            serve.process.terminate()
        else:
            os.killpg(serve.process.pid, signal.SIGINT)
        assert serve.process.wait(30) == 0
        assert not any(map(is_running, family))
        assert "Traceback" not in serve.log
        assert {line["level"] for line in log_lines(serve)} == {"info"}
        # Only a Valkey that shuts down in order removes its socket.
        assert (tmp_path / "d" / "appendonlydir").exists()
        assert not (tmp_path / "d" / "valkey.sock").exists()


@pytest.mark.long
def test_a_restart_goes_on_where_it_stopped(tmp_path):
    specs = {name: {**LINE, "filter": {"type": name}} for name in FILTER_KINDS}
    with Server(tmp_path) as server:
        unbroken = {name: server.api.run(spec, RECORDS) for name, spec in specs.items()}
        before = {name: server.api.run(spec, RECORDS[:25], id=name) for name, spec in specs.items()}
    with Server(tmp_path, workers=0) as server:
        assert "no worker" in problem(server.api.get("/readyz"), 503)
        for name in specs:
            assert server.api.experiment(name).post(RECORDS[25:]).status_code == 202
    with Server(tmp_path, workers=0) as server:
        for name in specs:
            state = server.api.experiment(name).get()
            assert (state["status"], state["cycles"]) == ("working", 25)
        with Worker(tmp_path, server.redis_url):
            for name in specs:
                analyses = server.api.experiment(name).analyses()
                assert unstamped(analyses) == unstamped(unbroken[name])
                assert analyses[:25] == before[name]
            assert server.api.metric("assimilo_cycle_seconds_count") == 120 * len(specs)


@pytest.mark.parametrize("frozen", [long(()), ("valkey", "gateway")], ids=["running", "frozen"])
def test_it_starts_again_after_kill_9(tmp_path, frozen):
    port = free_port()
    with Server(tmp_path, port=port) as first:
        first.api.create(LINE, id="kept").send(RECORDS[:30])
        orphans = first.children()
        for role in frozen:
            send(signal.SIGSTOP, *first.children(role))
        first.kill()
        with Server(tmp_path, port=port) as second:
            experiment = second.api.experiment("kept")
            experiment.send(RECORDS[30:])
            assert unstamped(experiment.analyses()) == unstamped(second.api.run(LINE, RECORDS))
            eventually(lambda: not any(map(is_running, orphans)), what="the orphans to end")


def test_a_second_server_on_the_folder_is_refused_and_harms_nothing(tmp_path):
    with Server(tmp_path) as server:
        experiment = server.api.create(LINE)
        family = set(server.children())
        said = refusal("serve", "--port=0", f"--data-dir={server.data_dir}")
        assert "in use by another Assimilo server" in said
        assert set(server.children()) == family
        assert server.redis().ping()
        assert experiment.send(RECORDS, wait=60)["analysis"]["cycle"] == len(RECORDS)


def test_a_busy_port_is_named_and_leaves_no_process(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        said = refusal("serve", f"--port={port}", f"--data-dir={tmp_path}")
    assert f"port {port}: Address already in use" in said
    assert not (tmp_path / "valkey.sock").exists()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"max_backlog": "many"}, "ASSIMILO_MAX_BACKLOG"),
        ({"cycle_timeout": 0}, "ASSIMILO_CYCLE_TIMEOUT"),
        ({"log_format": "xml"}, "ASSIMILO_LOG_FORMAT"),
        ({"workers": -1}, "workers"),
        ({"redis_url": "redis://:hunter2/x@127.0.0.1"}, "the Redis URL cannot be used"),
    ],
)
def test_a_bad_setting_is_named_before_anything_starts(tmp_path, settings, cause):
    said = refusal("serve", "--port=0", f"--data-dir={tmp_path / 'data'}", **settings)
    assert cause in said
    assert "hunter2" not in said
    assert not (tmp_path / "data").exists()


def test_a_data_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    assert "cannot keep data in" in refusal("serve", f"--data-dir={tmp_path / 'file' / 'data'}")


def test_a_data_path_with_spaces(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("s") / "a b 'ü' 5%", workers=0) as server:
        assert server.api.create(LINE).send(RECORDS)["accepted"] == 180


@pytest.mark.long
def test_a_very_long_data_path_leaves_nothing_elsewhere(tmp_path):
    def socket_folder(server):
        return Path(unquote(server.redis_url.removeprefix("unix://"))).parent

    folder = tmp_path / ("long " * 40) / ("er" * 100)
    with Server(folder, workers=0) as first:
        first.api.create(LINE, id="kept").send(RECORDS)
        first.kill()
        with Server(folder) as second:
            assert len(second.api.experiment("kept").analyses()) == len(RECORDS)
            assert socket_folder(second).exists()
    assert not socket_folder(first).exists()
    assert not socket_folder(second).exists()


@pytest.mark.long
def test_the_demo_tracks_and_can_be_run_twice(tmp_path):
    def errors(cycles):
        flags = ["--port=0", "--workers=1", f"--data-dir={tmp_path / 'd'}", f"--cycles={cycles}"]
        with Process([*ASSIMILO, "demo", *flags], tmp_path / "log") as demo:
            assert demo.process.wait(START_SECONDS) == 0, demo.log
            assert "Open http://127.0.0.1:" in demo.log
            found = re.findall(r"cycle +(\d+) +RMSE against the truth (\S+)", demo.log)
        return {int(cycle): float(error) for cycle, error in found}

    first, second = errors(50), errors(10)
    # Without readings the error is 3.6.
    assert first[1] > 1 > 0.5 > first[50]
    assert second == {1: first[1], 10: first[10]}


def test_logs_are_json_lines_with_the_experiment_and_no_password(tmp_path):
    with (
        ExternalRedis(tmp_path / "redis", requirepass="hunter2/@") as redis,
        Server(tmp_path, redis_url=redis.url, log_level="debug") as server,
    ):
        experiment = server.api.create(DIVERGING, id="doomed")
        experiment.send({"time": 100, "values": [1]})
        assert experiment.settled()["status"] == "failed"
        redis.kill()
        server.await_log("Redis does not answer", 30)
        assert not any("hunter2" in " ".join(child.cmdline()) for child in server.children())
    assert "hunter2" not in server.log
    lines = [json.loads(line) for line in server.log.splitlines() if not line.startswith("Serving")]
    assert all({"time", "level", "role", "pid", "message"} <= line.keys() for line in lines)
    roles = {line["role"] for line in lines if line.get("experiment") == "doomed"}
    assert roles == {"gateway", "worker"}


def test_a_first_start_shows_its_progress_before_it_is_ready(tmp_path):
    settings = {
        "data_dir": tmp_path / "data",
        "cache_dir": tmp_path / "cache",
        "log_format": "text",
    }
    command = [*ASSIMILO, "serve", "--port=0", "--workers=1"]
    with Process(command, tmp_path / "log", clean_environment(**settings)) as first:
        first.await_log(r"worker: first start: compiling the \w+ filter \(1 of \d+\)")
        api = Api(first.await_log(r"Serving on (\S+);")[1])
        assert "compiles its kernels" in problem(api.get("/readyz"), 503)


@pytest.mark.long
def test_a_worker_that_compiled_is_rid_of_the_compilers_memory(tmp_path):
    def resident(name):
        with Server(tmp_path / name, cache_dir=tmp_path / "cache") as started:
            assert ("compiling" in started.log) == (name == "first")
            assert "restarting" not in started.log
            return started.children("worker")[0].memory_info().rss

    assert resident("first") < 1.1 * resident("second")


def test_a_later_start_compiles_nothing(server):
    assert "worker ready" in server.log
    assert "compiling" not in server.log

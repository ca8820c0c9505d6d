"""Writes the sample store of the current format: `python -m tests.store.sample`."""

import gzip
import json
import shutil
import tempfile
from pathlib import Path

from assimilo_store.keys import FORMAT
from tests.support.cases import FILTER_TYPES, LINE, line_records, lorenz96_spec, lorenz96_twin
from tests.support.processes import Server, eventually

SAMPLES = Path(__file__).parent / "samples"
KEYED = {"time": 40, "values": {"a": 1}}, {"Idempotency-Key": "sample"}
ROUTES = (
    "",
    "/analyses?since_revision=0",
    "/observations",
    "/ensemble",
    "/diagnostics",
    "/verdicts",
)
EXTERNAL = {"type": "external", "size": 4, "variables": list("abcd")}
RIVER = {
    "model": {
        "type": "equations",
        "variables": [{"name": "q", "size": 3}],
        "inputs": ["rain"],
        "parameters": {"k": {"mean": 1, "std": 0.3, "min": 0}},
        "derivatives": {"q": "k * (if(i == 0, rain + sin(t), q[i-1]) - q[i])"},
        "noise": {"q": 0.3},
    },
    "filter": {"type": "eakf", "members": 10},
    "sensors": [
        {"id": "gauge", "expression": "k * q[2]", "std": 0.5, "scale": 0.1, "max": 9},
        {"id": "check", "variable": "q[1]", "std": 0.5, "evaluate_only": True},
        {"id": "cheap", "variable": "q[0]", "std": 1, "error": "student_t", "bias": {"std": 1}},
    ],
    "initial": {"mean": 2, "std": 1},
    "quality": True,
    "time_unit": "1d",
    "line_protocol": [{"sensor": "{field}"}],
}

TUNING = lorenz96_spec(
    type="letkf",
    members=8,
    localization={"radius": 8},
    inflation={"self_tuning": True, "adaptive": True, "additive": 0.01},
)
WAVES = {
    "model": {"type": "rossby", "mode": 5},
    "filter": {"type": "spekf"},
    "sensors": [{"id": "a", "variable": 0, "std": 0.1}],
}
SWITCHING = {
    "model": {
        "type": "linear",
        "transition": [[0.5]],
        "noise_covariance": [[1]],
        "regimes": [{}, {"transition": [[1.2]]}],
    },
    "sensors": [{"id": "a", "variable": 0, "std": 1}],
    "initial": {"mean": 0, "std": 1},
}

# Its analyses are stored apart. At rest but for one place, it takes little room on disk.
LARGE = {
    "model": {"type": "lorenz96", "size": 27_000, "dt": 0.05},
    "filter": {"type": "eakf", "members": 4, "localization": {"radius": 4}},
    "sensors": [{"id": "a", "variable": 26_990, "std": 1}],
    "initial": {"mean": 8, "std": [0] * 26_980 + [1] * 20},
}


def large_records(steps):
    return [{"time": step / 16, "values": [8 + step]} for step in steps]


def wave_records(steps):
    return [{"time": step / 4, "values": [step / 10]} for step in steps]


def switching_records(steps):
    return [{"time": step, "values": {"a": 1, "regime": step % 2}} for step in steps]


def river_records(days):
    return [
        {
            "time": f"2024-01-{day:02}",
            "values": {"gauge": day**2, "check": 2, "cheap": 3} | ({"rain": 2} if day == 1 else {}),
        }
        for day in days
    ]


def put_unchanged(external):
    given = external.get("/ensemble", wait=60)
    body = given | {"time": given["next_time"]}
    assert external.api.put(f"{external.path}/ensemble?wait=60", json=body).is_success


def fill(api):
    for method in FILTER_TYPES:
        members = {} if method == "kalman" else {"members": 10}
        experiment = api.create(LINE, id=method, filter={"type": method, **members})
        experiment.send(line_records(range(36)), wait=60)
        experiment.send(*KEYED)
        api.post(f"{experiment.path}/sensors", json={"id": "é", "weights": {"c": 2}, "std": 1})
        rover = {"time": 7.5, "sensor": "rover", "value": 1, "position": {"x": 1.5}, "std": 0.3}
        experiment.send([rover, {"time": 8.5, "values": [None, 1, None, 2]}], wait=60)
        api.delete(f"{experiment.path}/observations?start=30&end=30&wait=60")
    dated = api.create(LINE, id="dated", time_unit="1h", window=2, retention={"cycles": 3})
    dated.send(line_records(f"2024-01-01T{hour:02}:10Z" for hour in range(20)), wait=60)
    api.create(lorenz96_spec(members=8), id="ring").send(lorenz96_twin(3)[1], wait=60)
    unstable = {"type": "linear", "transition": [[1e90]], "noise_covariance": [[1]]}
    failed = api.create({"model": unstable, "initial": {"mean": 1, "std": 1}}, id="failed")
    failed.send([{"time": time, "values": {}} for time in (0, 9)], wait=60)
    river = api.create(RIVER, id="river")
    river.send(river_records(range(1, 20)), wait=60)
    external = api.create(
        LINE,
        id="external",
        model=EXTERNAL,
        filter={"type": "eakf", "members": 5},
        initial={"mean": 0, "std": 1},
    )
    external.send(line_records(range(3)), wait=60)
    put_unchanged(external)
    api.create(TUNING, id="tuning").send(lorenz96_twin(3)[1], wait=60)
    api.create(WAVES, id="waves").send(wave_records(range(5)), wait=60)
    api.create(SWITCHING, id="switching").send(switching_records(range(5)), wait=60)
    api.create(LARGE, id="large").send(large_records(range(2)), wait=60)


def write_sample(folder, scratch):
    folder.mkdir(parents=True)
    with Server(scratch) as server:
        fill(server.api)
        names = [found["id"] for found in server.api.get("/v1/experiments").json()["experiments"]]
        paths = [f"/v1/experiments/{name}{route}" for name in names for route in ROUTES]
        answers = {path: server.api.get(path).json() for path in paths}
        (folder / "answers.json.gz").write_bytes(gzip.compress(json.dumps(answers).encode()))
        (folder / "dated.ndjson").write_bytes(
            server.api.get("/v1/experiments/dated/export").content
        )
    with Server(scratch, workers=0) as server, server.redis() as client:
        server.api.create(LINE, id="waiting").send(line_records(range(5)))
        # RQ notes each worker's host, and a rewrite leaves only what is stored now.
        for key in client.scan_iter("rq:worker*"):
            client.delete(key)
        client.bgrewriteaof()
        eventually(lambda: not client.info()["aof_rewrite_in_progress"])
    shutil.copytree(server.data_dir / "appendonlydir", folder / "data" / "appendonlydir")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_sample(SAMPLES / f"format-{FORMAT}", scratch)

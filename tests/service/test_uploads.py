"""Large bodies, forms and dry runs."""

import gzip
import io
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from time import sleep

import httpx
import numpy as np
import openpyxl
import pytest

from tests.support.api import Api, problem, unstamped
from tests.support.cases import LINE
from tests.support.processes import Server, eventually, frozen

TABLE = "time,a,b,other\n2,1.5,,x\n1,2.5,3,y\n"
STORED = [(1, "a", 2.5), (1, "b", 3), (2, "a", 1.5), (2, "b", None)]
KEY = {"Idempotency-Key": "one"}
# Makes a body large, but no more work for a worker.
PADDING = " " * 300_000


def stored(experiment):
    found, page = [], {"next": -1}
    while page["next"] is not None:
        page = experiment.get("/observations", after=page["next"], limit=100_000)
        found += [(each["time"], each["sensor"], each["value"]) for each in page["observations"]]
    return found


def table_of(times):
    return "time,a\n" + "".join(f"{time},{time / 8}\n" for time in times)


def post_form(experiment, file, params=None, headers=None, **fields):
    path, files = f"{experiment.path}/observations", {"file": file}
    return experiment.api.post(path, files=files, data=fields, params=params, headers=headers)


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["time", "a", "b"], [2, 1.5, None], [1, 2.5, 3]):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """No worker, which would spend long on these readings."""
    folder = tmp_path_factory.mktemp("idle")
    with Server(folder, workers=0, max_spooled_bytes=30_000_000, max_backlog=300_000) as server:
        yield server
        assert "Traceback" not in server.log


FILES = {
    "csv": lambda: ("a.csv", TABLE, "text/csv"),
    "mislabelled": lambda: ("a.dat", TABLE, "video/mpeg"),
    "gzip": lambda: ("a.csv.gz", gzip.compress(TABLE.encode()), "application/x-gzip"),
    "xlsx": lambda: ("a.xlsx", workbook()),
    "large": lambda: ("a.csv", TABLE + "\n" * 300_000),
    "unnamed": lambda: (None, TABLE),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_file_in_a_form(api, kind):
    experiment = api.create(LINE)
    response = post_form(experiment, FILES[kind]())
    assert (response.status_code, response.json().get("accepted")) == (202, 3), response.text
    assert stored(experiment) == STORED


def test_a_form_is_repeated_whatever_its_boundary(api):
    experiment = api.create(LINE)
    for _ in range(2):
        assert post_form(experiment, ("a.csv", TABLE), headers=KEY).json()["accepted"] == 3
    assert experiment.send(TABLE, KEY)["accepted"] == 3


def test_the_other_fields_of_a_form_are_options(api):
    experiment, file = api.create(LINE), ("a.csv", TABLE + "3,oops,1,z\n")
    assert "did you mean 'on_error'" in problem(post_form(experiment, file, on_eror="skip"))
    assert "on_error" in problem(post_form(experiment, file, on_error="sometimes"))
    assert "both" in problem(post_form(experiment, file, {"wait": 1}, wait="2"))
    assert stored(experiment) == []
    answer = post_form(experiment, file, {"wait": 30}, on_error="skip", decimal="").json()
    assert (answer["accepted"], len(answer["rejected"]), answer["analysis"]["cycle"]) == (4, 1, 3)


def test_a_field_of_a_form_can_be_an_option_that_takes_a_list(api):
    file = "a.csv", "time,a,b\n1,-999,2\n"
    answer = post_form(api.create(LINE), file, wait="30", variable="1:3", missing="-999").json()
    assert (answer["accepted"], len(answer["analysis"]["mean"])) == (1, 2)


def test_forms_that_are_refused(api):
    path = f"{api.create(LINE).path}/observations"
    two = [("file", ("a.csv", TABLE)), ("more", ("b.csv", TABLE))]
    assert "more than one file" in problem(api.post(path, files=two))
    assert "no file" in problem(api.post(path, files={"wait": (None, "1")}))
    assert "empty" in problem(api.post(path, files={"file": ("a.csv", "")}))
    assert "too long" in problem(api.post(path, files={"data": (None, TABLE * 1000)}))
    request = api.build_request("POST", path, files={"file": ("a.csv", TABLE)})
    for content_type, body, cause in (
        (request.headers["content-type"], request.read()[:-50], "cut short"),
        (request.headers["content-type"], TABLE, "lacks the boundary"),
        ("multipart/form-data", TABLE, "no boundary"),
    ):
        assert cause in problem(
            api.post(path, content=body, headers={"Content-Type": content_type})
        )


def test_a_dry_run_stores_nothing_and_uses_no_key(api):
    experiment = api.create(LINE, earliest=0)
    response = experiment.post(TABLE + "3,oops,,z\n-1,1,1,z\n1,2.5,3,y\n", KEY, dry_run=True)
    assert response.status_code == 200
    answer = response.json()
    assert [(each["record"], each["field"]) for each in answer["rejected"]] == [
        (4, "a"),
        (5, "time"),
    ]
    assert [answer[name] for name in ("accepted", "missing", "duplicate")] == [3, 2, 2]
    assert (answer["first_time"], answer["last_time"]) == (1, 3)
    assert (answer["sensors"], answer["ignored_columns"]) == ({"a": 2, "b": 1}, ["other"])
    assert [tuple(each.values()) for each in answer["readings"]] == [*STORED, (3, "b", None)]
    assert answer["layout"]
    assert stored(experiment) == []
    assert experiment.send(TABLE, KEY)["accepted"] == 3
    large = experiment.send(table_of(range(30_000, 0, -1)), dry_run=True)
    assert [each["time"] for each in large["readings"]] == list(range(1, 21))
    assert (large["sensors"], large["last_time"]) == ({"a": 30_000}, 30_000)
    assert experiment.send([], dry_run=True)["first_time"] is None


@pytest.mark.parametrize("form", ["table", "lines", "list"])
def test_a_large_shuffled_body_with_corrections(idle, form):
    generator = np.random.default_rng(0)
    times, which, values = generator.integers([8000, 3, 2], size=(70_000, 3)).T.tolist()
    rows = list(zip(times, ("abd"[i] for i in which), values, strict=True))
    lines = [json.dumps(dict(zip(("time", "sensor", "value"), row, strict=True))) for row in rows]
    body = {
        "table": "time,sensor,value\n" + "".join(f"{t},{s},{v}\n" for t, s, v in rows),
        "lines": "\n".join(lines),
        "list": f"[{','.join(lines)}]",
    }[form]
    last, repeats = {}, 0
    for time, sensor, value in rows:
        repeats += last.get((time, sensor)) == value
        last[time, sensor] = value
    experiment = idle.api.create(LINE)
    answer = experiment.send(gzip.compress(body.encode()), KEY)
    assert (answer["accepted"], answer["duplicate"]) == (len(rows) - repeats, repeats)
    assert answer["corrected"] == len(rows) - repeats - len(last)
    assert stored(experiment) == sorted((*cell, value) for cell, value in last.items())
    assert experiment.send(body, KEY) == answer
    assert "another body" in problem(experiment.post(body + "\n", KEY))


def test_of_two_uploads_at_once_with_one_key_only_one_stores_anything(idle):
    experiment = idle.api.create(LINE)
    bodies = [table_of(range(first, first + 40_000)) for first in (0, 40_000)]
    with ThreadPoolExecutor() as pool:
        answers = list(pool.map(lambda body: experiment.post(body, KEY), bodies))
    assert sorted(answer.status_code for answer in answers) == [202, 422]
    assert len({time for time, _, _ in stored(experiment)}) == 40_000


def test_a_refusal_at_the_end_of_a_large_body_stores_nothing(idle):
    experiment, table = idle.api.create(LINE, latest=40_000), table_of(range(40_000))
    for last, cause in (("1,oops\n", "line 40002: a"), ("50000,1\n", "line 40002: time")):
        assert cause in problem(experiment.post(table + last))
    assert stored(experiment) == []
    answer = experiment.send(table + "50000,1\n", on_error="skip")
    assert (answer["accepted"], len(answer["rejected"])) == (40_000, 1)


def test_the_backlog_is_judged_once(idle):
    experiment = idle.api.create(LINE)
    wide = "time,a,b,d\n" + "".join(f"{time},1,2,3\n" for time in range(50_000))
    assert experiment.send(wide)["accepted"] == 150_000
    assert "MAX_BACKLOG" in problem(experiment.post(wide + "-1,1,1,1\n"), 429)
    assert experiment.get()["backlog"] == 150_000


def test_a_full_redis_stops_an_upload_and_a_retry_completes_it(idle):
    experiment, table = idle.api.create(LINE), table_of(range(50_000))
    with idle.redis() as redis:
        redis.config_set("maxmemory", redis.info("memory")["used_memory"] + 4_000_000)
        try:
            assert "Redis is full" in problem(experiment.post(table), 503)
        finally:
            redis.config_set("maxmemory", 0)
    part = experiment.get()["backlog"]
    assert 0 < part == len(stored(experiment))
    answer = experiment.send(table)
    assert (answer["accepted"], answer["duplicate"]) == (50_000 - part, part)
    assert experiment.get()["backlog"] == 50_000


def test_a_redis_user_who_may_not_silence_replies(idle):
    with idle.redis() as redis:
        redis.execute_command("ACL", "SETUSER", "default", "-client|reply")
        try:
            assert idle.api.create(LINE).send(table_of(range(25_000)))["accepted"] == 25_000
        finally:
            redis.execute_command("ACL", "SETUSER", "default", "+@all")


def test_temporary_disk_is_bounded_and_given_back(idle):
    experiment, address = idle.api.create(LINE), httpx.URL(idle.url)
    body = "[" + " " * 20_000_000 + "]"
    assert "MAX_SPOOLED_BYTES" in problem(experiment.post(body * 2), 413)
    head = f"POST {experiment.path}/observations HTTP/1.1\r\nHost: localhost\r\n"
    with socket.create_connection((address.host, address.port), 30) as leaving:
        leaving.sendall(f"{head}Content-Length: {2 * len(body)}\r\n\r\n{body}".encode())
        eventually(lambda: experiment.post(body).status_code == 503)
        assert experiment.send({"time": 1, "values": [1, 2, 3]})["accepted"] == 3
    eventually(lambda: experiment.post(body).status_code == 202)


def test_an_upload_in_parts_is_assimilated_as_a_small_batch_is(api):
    sensors = [{"id": f"s{i}", "variable": i % 4, "std": 1} for i in range(70)]
    spec = {**LINE, "sensors": sensors, "window": 50, "retention": {"cycles": 1}}
    spec["filter"] = {"type": "eakf", "members": 4}
    records = [{"time": time, "values": [time % 7] * 70} for time in range(400)]
    small, large = api.create(spec), api.create(spec)
    expected = small.send(json.dumps(records), wait=60)["analysis"]
    found = large.send(json.dumps(records[::-1]) + PADDING, wait=60)["analysis"]
    assert unstamped([found]) == unstamped([expected])


def test_a_retry_completes_an_upload_whose_gateway_was_killed(tmp_path):
    times = range(36_000)
    table = table_of(times[::-1])
    with Server(tmp_path) as server, server.redis() as redis, ThreadPoolExecutor(1) as pool:
        # Retention would soon drop the first part, were it not held off.
        experiment = server.api.create(LINE, window=200, retention={"cycles": 1})
        token = redis.hget("assimilo:experiments", experiment.id).decode()
        (gateway,) = server.children("gateway")
        posting = pool.submit(Api(server.url).experiment(experiment.id).post, table, KEY)
        # The gateway runs only in short spells, so that it cannot get to the end unseen.
        while True:
            with frozen(gateway):
                if redis.exists(f"assimilo:x:{token}:times"):
                    gateway.kill()
                    break
            assert not posting.done()
            sleep(0.002)
        with pytest.raises(httpx.TransportError):
            posting.result()
        eventually(lambda: server.api.answers("/readyz"), 60)
        state, part = experiment.settled(), len(stored(experiment))
        assert 0 < part < len(times)
        assert (state["cycles"] > 10, state["dropped_cycles"]) == (True, 0)

        with frozen(*server.children("worker")):
            answer = experiment.send(table, KEY)
            assert (answer["accepted"], answer["duplicate"]) == (len(times) - part, part)
            assert stored(experiment) == [(time, "a", time / 8) for time in times]
            assert experiment.send(table, KEY) == answer
        eventually(lambda: experiment.get()["dropped_cycles"], 60)

"""Experiments spread over several Redis servers, through real gateways and workers."""

import json
import subprocess
from contextlib import ExitStack

import pytest

from assimilo_store import keys
from tests.support.api import problem, unstamped
from tests.support.browser import Browser, expect
from tests.support.cases import LINE, line_records
from tests.support.processes import (
    ASSIMILO,
    ExternalRedis,
    Server,
    Worker,
    clean_environment,
    eventually,
    frozen,
)

PASSWORD = "hunter2,/@"
SPEC = {**LINE, "filter": {"type": "eakf", "members": 10}}
RECORDS = line_records(range(1, 9))
UPDATE = {
    "ensemble": [[0.1], [0.5], [0.9]],
    "observations": [{"variable": 0, "value": 1, "std": 1}],
}


def start_redises(stack, folder):
    return [stack.enter_context(ExternalRedis(folder / n, requirepass=PASSWORD)) for n in "ab"]


def urls(redises):
    return ",".join(redis.url for redis in redises)


def address(redis):
    return f"127.0.0.1:{redis.port}"


def held(redis):
    with redis.client() as client:
        return sorted(map(bytes.decode, client.hkeys(keys.EXPERIMENTS)))


def status(server):
    return server.api.get("/readyz").json().get("status")


def one_on_each(api, redises, prefix, make=None):
    """Make experiments until every server has a new one. Returns one of each."""
    make = make or (lambda name: api.create(SPEC, id=name))
    for number in range(40):
        make(f"{prefix}-{number}")
        found = [[name for name in held(r) if name.startswith(f"{prefix}-")] for r in redises]
        if all(found):
            return [api.experiment(names[0]) for names in found]
    pytest.fail("all went to one server")


def command(*words, redises=(), **settings):
    flags = [f"--redis-url={redis.url}" for redis in redises]
    done = subprocess.run(
        [*ASSIMILO, *words, *flags],
        env=clean_environment(**settings),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "hunter2" not in done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    with ExitStack() as stack:
        redises = start_redises(stack, folder)
        server = stack.enter_context(Server(folder, workers=2, redis_url=urls(redises)))
        eventually(lambda: status(server) == "ready", 240)
        yield server, redises
        assert "hunter2" not in server.log
        assert "Traceback" not in server.log, server.log


@pytest.fixture(scope="module")
def expected(api):
    return unstamped(api.run(SPEC, RECORDS))


def test_each_server_gives_the_numbers_of_a_single_one_by_every_way_in(pair, expected):
    server, redises = pair
    for experiment in one_on_each(server.api, redises, "ways"):
        assert experiment.send(RECORDS[:6], wait=60)["analysis"]["cycle"] == 6
        with experiment.stream("after=6") as socket:
            socket.send(json.dumps({"type": "observations", "observations": RECORDS[6]}))
            assert {json.loads(socket.recv(60))["type"] for _ in "12"} == {"ack", "analysis"}
        readings = zip("abd", RECORDS[7]["values"], strict=True)
        lines = "".join(f"line,sensor={name} value={value} 8\n" for name, value in readings)
        options = {"bucket": experiment.id, "precision": "s"}
        written = server.api.post("/api/v2/write", params=options, content=lines)
        assert written.status_code == 204, written.text
        assert unstamped(experiment.analyses()) == expected


def test_copies_cross_between_servers_and_tasks_run_on_each(pair, expected):
    server, redises = pair
    api, parent = server.api, server.api.create(SPEC)
    parent.send(RECORDS)
    export = api.get(f"{parent.path}/export").content
    forks = one_on_each(
        api, redises, "fork", lambda name: api.post(f"{parent.path}/fork", json={"id": name})
    )
    imports = one_on_each(
        api, redises, "import", lambda name: api.post(f"/v1/imports?id={name}", content=export)
    )
    for copy in (*forks, *imports):
        assert unstamped(copy.analyses()) == expected
        assert api.post(f"{copy.path}/forecasts", json={"times": [9]}).status_code == 200
        assert "exists" in problem(api.post(f"/v1/imports?id={copy.id}", content=export), 409)
    for fork in forks:
        asked = {"numbers": ["sensors[*].std"], "max_candidates": 10}
        started = api.post(f"{fork.path}/tunings", json=asked)
        assert api.get(started.headers["Location"], params={"wait": 60}).json()["tried"]


def test_a_repeated_key_makes_one_experiment(pair):
    api = pair[0].api
    for key in "abcdef":
        first, again = (
            api.post("/v1/experiments", json=SPEC, headers={"Idempotency-Key": key}) for _ in "12"
        )
        assert (first.status_code, again.status_code) == (201, 200)
        assert first.json()["id"] == again.json()["id"]


def test_while_one_server_is_away_the_other_goes_on_and_all_reports_say_so(pair, expected):
    server, (doomed, other) = pair
    api, cause = server.api, f"Redis server {address(doomed)}: Redis does not answer"
    there, here = one_on_each(api, (doomed, other), "outage")
    there.send(RECORDS[:4])
    everything = sorted(held(doomed) + held(other))
    doomed.kill()

    assert problem(there.post(RECORDS), 503) == cause
    assert problem(api.post("/v1/experiments", json={**SPEC, "id": there.id}), 503) == cause
    here.send(RECORDS)
    assert unstamped(here.analyses()) == expected
    assert all(api.post("/v1/analyze", json=UPDATE).status_code == 200 for _ in range(8))
    for route in ("/v1/experiments", "/v1/overview"):
        assert cause in problem(api.get(route), 503)
        page = api.get(route, params={"partial": True}).json()
        assert [entry["id"] for entry in page["experiments"]] == held(other)
        assert page["unavailable"] == [cause]
    assert api.get("/readyz").json() == {
        "status": "degraded",
        "workers": 1,
        "servers": {"ready": 1, "without_worker": 0, "away": 1},
    }
    assert api.metric(f'assimilo_server_up{{server="{address(doomed)}"}}') == 0
    assert api.metric(f'assimilo_experiments{{server="{address(other)}"}}') == len(held(other))
    server.await_log(cause, 30)

    doomed.restart()
    eventually(lambda: status(server) == "ready")
    there.send(RECORDS[4:])
    assert unstamped(there.analyses()) == expected
    assert [e["id"] for e in api.get("/v1/experiments").json()["experiments"]] == everything


@pytest.mark.long
def test_a_frozen_server_holds_up_no_report_and_the_dashboard_names_it(pair, chromium):
    server, redises = pair
    there, here = one_on_each(server.api, redises, "frozen")
    with Browser(chromium, server.url) as browser:
        page = browser.open("?search=frozen")
        warning = page.get_by_text(f"not shown. Redis server {address(redises[0])}")
        with frozen(redises[0].process):
            expect(warning).to_be_visible()
            expect(page.get_by_role("link", name=here.id, exact=True)).to_be_visible()
            # Sooner than the five seconds after which a call to Redis fails.
            eventually(lambda: server.api.get("/readyz").elapsed.total_seconds() < 4)
        expect(page.get_by_role("link", name=there.id, exact=True)).to_be_visible()
        expect(warning).to_be_hidden()
    eventually(lambda: status(server) == "ready")


@pytest.mark.long
def test_a_deployment_grows_by_a_server_and_retires_the_first(tmp_path, expected):
    with ExitStack() as stack:
        old, new = redises = start_redises(stack, tmp_path)
        before = stack.enter_context(Server(tmp_path, redis_url=old.url))
        before.api.create(SPEC, id="veteran").send(RECORDS[:4])
        flags = [f"--redis-url={redis.url}" for redis in (new, old)]
        after = stack.enter_context(Server(tmp_path, workers=0, flags=flags))
        api = after.api
        api.experiment("veteran").send(RECORDS[4:])
        _, waiting = one_on_each(api, redises, "later")
        waiting.send(RECORDS)
        assert "does not list it" in problem(before.api.get(waiting.path), 503)

        assert api.get("/readyz").json()["servers"] == {"ready": 1, "without_worker": 1, "away": 0}
        assert all(api.post("/v1/analyze", json=UPDATE).status_code == 200 for _ in range(8))
        assert f"{address(new)}: it has no worker" in command("servers", redises=redises).stderr
        after.await_log(f"{address(new)} has no worker", 60)
        assert "serves one Redis server" in command("worker", redises=redises).stderr
        stack.enter_context(Worker(tmp_path, new.url))
        assert unstamped(waiting.analyses()) == expected

        closing = command("retire", address(old), redises=redises)
        assert (closing.returncode, closing.stdout.split()) == (1, held(old))
        for name in closing.stdout.split():
            file = tmp_path / f"{name}.gz"
            for words in (("export", name, file), ("delete", name), ("import", file)):
                assert command(*words, url=after.url).returncode == 0
        assert command("retire", address(old), redises=redises).returncode == 0
        old.kill()
        assert unstamped(api.experiment("veteran").analyses()) == expected
        eventually(lambda: status(after) == "ready")
        shown = command("servers", redis_url=new.url)
        assert shown.stdout.split()[2:] == ["open", "1", str(len(held(new)))]


@pytest.mark.long
def test_a_server_that_is_listed_twice_is_refused_at_the_start(pair):
    _, (a, b) = pair
    refused = command("serve", "--port=0", redises=(a, b, a))
    assert refused.returncode == 1
    assert "are the same server" in refused.stderr

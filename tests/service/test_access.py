"""Keys, and the guards of a gateway that has none."""

import json
import subprocess

import httpx
import pytest
from influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from websockets.exceptions import InvalidStatus

from tests.support.api import Api, problem
from tests.support.cases import LINE, line_records
from tests.support.processes import ASSIMILO, Server, clean_environment

KEYS = {
    "api_keys": "full-secret, other-secret",
    "read_keys": "read-secret",
    "write_keys": "write-secret",
}
OBSERVATIONS = json.dumps({"type": "observations", "observations": line_records([1])})


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("locked"), log_level="debug", **KEYS) as running:
        yield running
        assert "secret" not in running.log


def routes(server):
    for path, operations in server.api.get("/openapi.json").json()["paths"].items():
        if path not in ("/healthz", "/readyz"):
            yield from ((method.upper(), path.replace("{id}", "absent")) for method in operations)


def stream_status(experiment, query="", **options):
    try:
        with experiment.stream(query, **options):
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


@pytest.mark.parametrize(
    "header", ["", "Bearer", "Bearer full-secre", "Basic full-secret", b"Bearer \xe9"]
)
def test_no_route_answers_a_stranger(locked, header):
    stranger = Api(locked.url)
    for method, path in [*routes(locked), ("GET", "/nowhere"), ("GET", "/docs-assets/a/b")]:
        headers = {"Authorization": header} if header else {}
        response = stranger.request(method, f"{path}?key=full-secret", content="{", headers=headers)
        problem(response, 401)
        assert response.headers["www-authenticate"] == "Bearer"


def test_the_probes_and_the_docs_need_no_key(locked):
    for path in ("/healthz", "/readyz", "/docs", "/openapi.json", "/docs-assets/swagger-ui.css"):
        assert Api(locked.url).get(path).status_code == 200


@pytest.mark.parametrize(
    "header", ["Bearer full-secret", "Token other-secret", "bearer other-secret"]
)
def test_each_key_and_scheme(locked, header):
    assert Api(locked.url).get("/v1/experiments", headers={"Authorization": header}).is_success


def test_narrow_keys_reach_only_their_routes(locked):
    def reached(key):
        client = Api(locked.url, key)
        return {route for route in routes(locked) if client.request(*route).status_code != 403}

    questions = {
        ("POST", "/v1/experiments/absent/forecasts"),
        ("POST", "/v1/experiments/absent/placement"),
        ("POST", "/v1/analyze"),
        ("POST", "/v1/twins"),
    }
    reads = {route for route in routes(locked) if route[0] == "GET"}
    assert reached("read-secret") == reads | questions
    assert reached("write-secret") == {
        ("POST", "/v1/experiments/absent/observations"),
        ("POST", "/api/v2/write"),
    }


def test_an_influx_client_writes_with_a_write_key_and_is_told_why_not(locked):
    owned = locked.api.create(LINE)

    def write(key):
        with InfluxDBClient(locked.url, key, org="any") as client:
            assert client.ping() == (key != "wrong-secret")
            client.write_api(SYNCHRONOUS).write(owned.id, record="m,sensor=a value=1 0")

    for key, status, words in (("wrong-secret", 401, "valid key"), ("read-secret", 403, "only")):
        with pytest.raises(ApiException) as refusal:
            write(key)
        assert refusal.value.status == status
        assert words in json.loads(refusal.value.body)["message"]
    write("write-secret")
    assert len(owned.analyses()) == 1


def test_a_device_learns_no_analysis(locked):
    owned = locked.api.create(LINE)
    device = Api(locked.url, "write-secret").experiment(owned.id)
    response = device.post(line_records([0]), wait=30)
    assert (response.status_code, "analysis" in response.json()) == (200, False)
    with device.stream() as stream:
        for _ in range(2):
            stream.send(OBSERVATIONS)
            assert json.loads(stream.recv(30))["type"] == "ack"
            assert len(owned.analyses()) == 2


def test_a_reader_cannot_write_over_the_stream(locked):
    owned = locked.api.create(LINE)
    with Api(locked.url, "read-secret").experiment(owned.id).stream() as stream:
        stream.send(OBSERVATIONS)
        assert json.loads(stream.recv(30))["problem"]["status"] == 403
        owned.send(line_records([5]))
        assert json.loads(stream.recv(30))["analysis"]["time"] == 5


def test_a_browser_sends_its_key_as_a_subprotocol(locked):
    experiment = Api(locked.url).experiment(locked.api.create(LINE).id)
    assert stream_status(experiment, "key=full-secret") == 401
    assert stream_status(Api(locked.url).experiment("absent")) == 401
    assert stream_status(experiment, subprotocols=["bearer", "wrong-secret"]) == 401
    for offered in (["full-secret"], ["bearer", "read-secret"]):
        with experiment.stream(subprotocols=offered) as stream:
            assert stream.subprotocol == offered[0]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "localhost.rebound.example"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
    ],
)
def test_with_no_keys_another_origin_can_neither_read_nor_write(api, headers):
    experiment = api.create(LINE)
    problem(api.get(experiment.path, headers=headers), 403)
    problem(experiment.post(line_records([1]), headers), 403)
    assert experiment.get("/observations")["observations"] == []
    if "Host" not in headers:
        assert stream_status(experiment, additional_headers=headers) == 403


def test_with_no_keys_its_own_pages_and_links_to_it_work(server):
    port = httpx.URL(server.url).port
    for headers in (
        {"Origin": server.url},
        {"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"},
        {"Host": f"[::1]:{port}"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
    ):
        assert server.api.get("/v1/experiments?limit=1", headers=headers).status_code == 200


def test_listening_beyond_loopback_with_no_key_takes_a_flag(tmp_path):
    refused = subprocess.run(
        [*ASSIMILO, "serve", "--host=0.0.0.0", "--port=0"],
        env=clean_environment(data_dir=tmp_path, api_keys=" , "),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert refused.returncode == 1
    assert "ASSIMILO_API_KEYS" in refused.stderr
    flags = ["--host=0.0.0.0", "--allow-anonymous"]
    with Server(tmp_path, workers=0, flags=flags, allowed_hosts="Lab.example") as server:
        assert server.api.get("/v1/experiments", headers={"Host": "lab.example:80"}).is_success
        assert "ASSIMILO_ALLOWED_HOSTS" in problem(
            server.api.get("/v1/experiments", headers={"Host": "other.example"}), 403
        )

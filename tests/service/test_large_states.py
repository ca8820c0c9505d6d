"""An experiment whose analyses and states are too large for one piece."""

import io
import json

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus

from assimilo import Client
from assimilo_core import Assimilator
from assimilo_core.frames import by_cycle
from tests.support.api import problem
from tests.support.cases import LINE, line_records
from tests.support.processes import Server, eventually

SIZE, MEMBERS = 30_000, 20
SPEC = {
    "model": {"type": "lorenz96", "size": SIZE, "dt": 0.05},
    "filter": {"type": "clustered", "members": MEMBERS},
    "sensors": [{"id": f"s{i}", "variable": 100 * i, "std": 1} for i in range(SIZE // 100)],
    "quality": True,
}
RECORDS = [{"time": n / 16, "values": [2.0] * 299 + [1e3 if n == 2 else 2.0]} for n in range(3)]
SLICES = ["29990:", "7", "x5", "6000:7000", ":2"]
CHOSEN = [*range(29_990, SIZE), 7, 5, *range(6000, 7000), 0, 1]
NPY = {"Accept": "application/x-npy"}


@pytest.fixture(scope="module")
def large(api):
    experiment = api.create(SPEC)
    experiment.send(RECORDS, wait=60, variable="0")
    yield experiment
    api.delete(experiment.path)


@pytest.fixture(scope="module")
def expected():
    assimilator, state, summaries = Assimilator(SPEC), None, []
    for frames in by_cycle(assimilator.frames(RECORDS), assimilator.spec.clock):
        state, analysis = assimilator.step(state, frames)
        summaries.append(analysis.summary)
    return np.array(summaries), state.belief


def array(experiment, route, **params):
    response = experiment.api.get(experiment.path + route, params=params, headers=NPY)
    assert response.status_code == 200, response.text
    return np.load(io.BytesIO(response.content)), response.headers


def rows(analysis):
    return [analysis["mean"], analysis["std"], *analysis["quantiles"].values()]


def test_analyses_come_whole_and_by_slice(large, expected):
    summaries = expected[0]
    assert rows(large.get("/analyses/latest")) == summaries[-1].tolist()
    whole, headers = array(large, "/analyses/latest")
    np.testing.assert_array_equal(whole, summaries[-1])
    assert (headers["Assimilo-Cycle"], headers["Assimilo-Time"]) == ("3", "0.125")
    part = summaries[:, :, CHOSEN].tolist()
    assert array(large, "/analyses/latest", variable=SLICES)[0].tolist() == part[-1]
    assert list(map(rows, large.get("/analyses", variable=SLICES)["analyses"])) == part
    assert rows(large.send(RECORDS[-1], wait=60, variable=SLICES)["analysis"]) == part[-1]
    with large.stream("after=2&" + "&".join(f"variable={word}" for word in SLICES)) as stream:
        assert rows(json.loads(stream.recv(30))["analysis"]) == part[-1]


def test_estimates_come_as_a_structured_array(large, expected):
    found = array(large, "/estimates", variable=SLICES, start=0.05)[0]
    part = expected[0][1:, :, CHOSEN]
    assert (found["cycle"].tolist(), found["time"].tolist()) == ([2, 3], [0.0625, 0.125])
    np.testing.assert_equal(
        (found["mean"], found["std"], found["quantiles"]), (part[:, 0], part[:, 1], part[:, 2:])
    )


@pytest.mark.parametrize(
    ("words", "chosen"), [([], range(SIZE)), (SLICES, CHOSEN), (["9:"], range(9, SIZE))]
)
def test_the_ensemble_comes_whole_and_by_slice(large, expected, words, chosen):
    belief = expected[1]
    members, headers = array(large, "/ensemble", variable=words)
    np.testing.assert_array_equal(members, belief.members[chosen].T)
    assert headers["Assimilo-Cycle"] == "3"
    weights = array(large, "/ensemble", variable=words, part="weights")[0]
    np.testing.assert_array_equal(weights, belief.weights[belief.clusters[chosen]].T)
    if words == SLICES:
        answer = large.get("/ensemble", variable=words)
        assert answer["members"] == members.tolist()
        np.testing.assert_array_equal(np.array(answer["weights"])[answer["clusters"]].T, weights)


def test_the_routes_that_read_a_little_of_each_analysis(large, expected):
    series = large.get("/series", variable="x29999")["variables"][0]
    assert series["mean"] == expected[0][:, 0, -1].tolist()
    (outlier,) = large.get("/verdicts", verdict="outlier")["verdicts"]
    assert (outlier["sensor"], outlier["time"]) == ("s299", 0.125)
    assert [sensor["readings"] for sensor in large.get("/diagnostics")["sensors"]][-2:] == [3, 2]
    assert large.get("/series", variable="x29900")["variables"][0]["readings"]


def test_a_window_is_assimilated_whole_though_its_times_have_very_many_readings(api):
    sensors = [{"id": f"s{i}", "variable": "a", "std": 1} for i in range(16_001)]
    line = api.create(LINE, sensors=sensors, window=1)
    records = [{"time": time, "values": [1.0] + [None] * 16_000} for time in (0.75, 1, 2)]
    assert "analysis" in line.send(records, wait=20)
    assert [analysis["diagnostics"]["readings"] for analysis in line.analyses()] == [2, 1]
    api.delete(line.path)


def test_a_slice_of_a_gaussian_is_of_the_same_draws(api):
    line = api.create(LINE)
    line.send(line_records([1]), wait=60)
    whole, part = (array(line, "/ensemble", variable=words)[0] for words in ([], ["1:3", "a"]))
    np.testing.assert_array_equal(part, whole[:, [1, 2, 0]])


@pytest.mark.parametrize("word", ["5:5", "9:2", "0:30001", "30000:"])
def test_a_slice_that_is_empty_or_too_long_is_refused(large, word):
    for route in ("/analyses/latest", "/ensemble", "/estimates"):
        response = large.api.get(large.path + route, params={"variable": word})
        assert "STOP at most 30000" in problem(response)
    assert "START:STOP" in problem(large.post({"time": 9, "values": {}}, wait=1, variable=word))
    assert large.get("/observations", start=9)["observations"] == []


def test_a_fork_and_an_import_of_a_retained_state_give_the_same_numbers(api, large, expected):
    fork = api.post(f"{large.path}/fork", json={"retention": {"cycles": 1}})
    fork = api.experiment(fork.json()["id"])
    assert fork.settled()["dropped_cycles"] == 2
    export = api.get(f"{fork.path}/export").content
    assert api.post(f"/v1/imports?id={fork.id}-again", content=export).status_code == 201
    for copy in (fork, api.experiment(f"{fork.id}-again")):
        assert copy.settled()["cycles"] == 3
        np.testing.assert_array_equal(array(copy, "/analyses/latest")[0], expected[0][-1])
        api.delete(copy.path)


@pytest.mark.long
def test_it_outlives_a_crash_and_what_is_too_large_is_refused(tmp_path, expected):
    with Server(tmp_path) as server:
        server.api.create(SPEC, id="x", retention={"cycles": 1}).send(RECORDS[:2], wait=60)
        children = server.children()
        server.kill()
        for child in children:
            child.kill()
    limits = {"max_json_numbers": 1000, "max_body_bytes": 1 << 20, "max_spooled_bytes": 4_500_000}
    with Server(tmp_path, **limits) as server, server.redis() as redis:
        api, experiment = server.api, server.api.experiment("x")
        assert rows(experiment.send(RECORDS[2], wait=60)["analysis"]) == expected[0][-1].tolist()
        assert "variable=0:1000" in problem(api.get(f"{experiment.path}/ensemble"))
        assert "slices" in problem(api.get(f"{experiment.path}/ensemble", headers=NPY))
        # Each answer gives its temporary disk back, or the next would find none.
        for _ in range(2):
            eventually(
                lambda: (
                    api.get(f"{experiment.path}/ensemble?variable=:27000", headers=NPY).is_success
                )
            )
        assert api.get(f"{experiment.path}/export").content.index(b"\n") > limits["max_body_bytes"]
        with pytest.raises(InvalidStatus) as refusal:
            experiment.stream()
        assert b"variable=0:1000" in refusal.value.response.body
        api.delete(experiment.path)
        assert redis.keys("assimilo:x:*") == []


def test_the_client_takes_slices_and_asks_for_large_answers_in_binary(server, large, expected):
    (summaries, belief), asked = expected, []
    with Client(server.url) as client:
        experiment = client.get(large.id)
        client._http.event_hooks["response"].append(asked.append)
        latest, estimates = experiment.latest(), experiment.estimates(slice(-20_000, None))
        np.testing.assert_array_equal(latest.quantiles["0.95"], summaries[-1, 4])
        assert (latest.cycle, latest.diagnostics["readings"]) == (3, 299)
        np.testing.assert_array_equal(estimates.quantiles["0.05"], summaries[:, 2, -20_000:])
        assert (estimates.times, estimates.variables[0]) == ([0, 0.0625, 0.125], "x10000")
        members = experiment.ensemble(range(100, 9000), weights=False).members
        np.testing.assert_array_equal(members, belief.members[100:9000].T)
        receipt = experiment.send(RECORDS[-1], wait=True, variables=slice(3, 6))
        assert receipt.analysis.to_dataframe()["mean"]["x4"] == summaries[-1, 0, 4]
        assert len(list(experiment.stream(range(5), until_idle=True))) == 3
        as_text = [r for r in asked if "json" in r.headers["content-type"]]
        assert max(len(response.content) for response in as_text) < 10_000
        # A change of the spec is still seen.
        client.experiment(large.id).set_retention(1000)
        assert experiment.refresh().spec["retention"] == {"cycles": 1000}

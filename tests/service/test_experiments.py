"""Creating, finding and deleting experiments."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import problem
from tests.support.cases import LINE, NILE, line_records

PATH = "/v1/experiments"


def test_the_same_id_is_a_repeat_or_a_clash(api):
    created = api.post(PATH, json={**LINE, "id": "twice"})
    assert (created.status_code, created.headers["location"]) == (201, f"{PATH}/twice")
    for spec in (LINE, created.json()["spec"]):
        repeated = api.post(PATH, json={**spec, "id": "twice"})
        assert (repeated.status_code, repeated.json()) == (200, created.json())
    assert "another seed" in problem(api.post(PATH, json={**LINE, "id": "twice", "seed": 2}), 409)


def test_of_simultaneous_creations_one_wins(api):
    def create(seed):
        return api.post(PATH, json={**LINE, "id": "race", "seed": seed}).status_code

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(create, range(8))) == [201] + [409] * 7


def test_without_an_id_each_request_makes_a_new_one(api):
    assert api.create(LINE).id != api.create(LINE).id


def test_a_repeated_key_makes_no_second_experiment(api):
    key = {"Idempotency-Key": "once"}
    for path, body in ((PATH, LINE), (f"{api.create(LINE).path}/fork", {"seed": 1})):
        first, second = (api.post(path, json=body, headers=key) for _ in range(2))
        assert (first.status_code, second.status_code) == (201, 200)
        assert first.json()["id"] == second.json()["id"]


def test_the_probes_answer_head(api):
    assert [api.head(probe).status_code for probe in ("/healthz", "/readyz")] == [200, 200]


def test_a_new_experiment_says_what_was_chosen(api):
    state = api.create(LINE).get()
    assert state["variables"] == ["a", "b", "c", "d"]
    assert (state["cycles"], state["status"], state["error"]) == (0, "idle", None)
    assert state["spec"]["filter"] == {"type": "kalman"}
    assert "exact" in state["filter_reason"]
    assert state["spec"]["retention"] == {"cycles": None}


def test_the_list_pages_in_order_of_id(api):
    for name in ("page-c", "page-a", "page-b"):
        api.create(LINE, id=name)
    first = api.get(PATH, params={"after": "page-", "limit": 2}).json()
    second = api.get(PATH, params={"after": first["next"], "limit": 1}).json()
    listed = [found["id"] for found in first["experiments"] + second["experiments"]]
    assert listed == ["page-a", "page-b", "page-c"]


def test_an_id_used_again_starts_afresh(api):
    old = api.create(LINE, id="reused")
    old.send(line_records([1, 2, 3]), wait=30)
    assert api.delete(old.path).status_code == 204
    assert "'reused'" in problem(api.get(old.path), 404)
    problem(api.delete(old.path), 404)
    analysis = api.create(NILE, id="reused").send({"time": 1871, "values": [1120]}, wait=30)
    assert analysis["analysis"]["cycle"] == 1
    assert analysis["analysis"]["mean"] == pytest.approx([1118.311462])


@pytest.mark.parametrize("name", ["", "a/b", "..", "a b", "x" * 129, "a\r\nb", "a\n", 5])
def test_an_id_must_suit_a_url(api, name):
    assert problem(api.post(PATH, json={**LINE, "id": name})).startswith("id: ")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_spec_file_is_taken_as_curl_sends_it(api, encoding):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    response = api.post(PATH, content=json.dumps(LINE, indent=2).encode(encoding), headers=form)
    assert response.json()["spec"] == api.create(LINE).get()["spec"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [("", "empty"), ('{\n"model": }', "line 2, column 10"), ("[]", "object"), ("{}", "model: ")],
)
def test_a_body_that_is_no_spec(api, body, cause):
    assert cause in problem(api.post(PATH, content=body))


def test_unknown_routes_and_methods_are_problems_too(api):
    problem(api.get("/v1/nothing"), 404)
    problem(api.put(PATH), 405)

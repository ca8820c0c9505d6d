"""The OpenAPI document: its examples work, it tells the truth, and its page needs no internet."""

import os
import subprocess
import sys

import jsonschema
import pytest

from assimilo_core.fields import Spec
from assimilo_service.app import ROUTES
from assimilo_service.options import Options
from tests.support.browser import expect
from tests.support.cases import FILTER_KINDS, LINE, NILE, line_records
from tests.support.processes import Server
from tests.support.tiers import long


@pytest.fixture(scope="module")
def own_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("openapi")) as running:
        yield running


@pytest.fixture(scope="module")
def document(api):
    return api.get("/openapi.json").json()


def validate(value, schema, document):
    """`jsonschema.validate` would check all of the document's schemas each time."""
    whole = {**schema, "components": document["components"]}
    jsonschema.Draft202012Validator(whole).validate(value)


def check_answer(document, path, method, response):
    described = document["paths"][path][method]["responses"][str(response.status_code)]
    if response.status_code == 204:
        return
    schema = described["content"]["application/json"]["schema"]
    validate(response.json(), schema, document)
    shape = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    assert set(response.json()) <= set(shape["properties"])


def test_every_body_has_examples_and_they_work_in_order(own_server, document):
    for path, operations in document["paths"].items():
        for method in set(operations) & {"post", "put"}:
            # It needs an external model and the digest of its ensemble; their tests cover it.
            if method == "put" and path.endswith("/ensemble"):
                continue
            if path.endswith("/cancel"):  # It has no body.
                continue
            options = operations[method].get("parameters", [])
            query = {
                option["name"]: option["schema"]["examples"][0]
                for option in options
                if path == "/api/v2/write" and "examples" in option["schema"]
            }
            for media_type, described in operations[method]["requestBody"]["content"].items():
                if media_type == "multipart/form-data":  # The page asks for a file instead.
                    continue
                assert described["examples"]
                for example in described["examples"].values():
                    how = "json" if media_type.endswith(("/json", "+json")) else "content"
                    validate(example["value"], described["schema"], document)
                    response = own_server.api.request(
                        method,
                        path.replace("{id}", "nile"),
                        params=query,
                        headers={"Content-Type": media_type},
                        **{how: example["value"]},
                    )
                    assert response.is_success, response.text
                    check_answer(document, path, method, response)
    assert own_server.api.experiment("nile").get("/observations", start=1880)["observations"]
    for name in ("nile", "nile-particles", "nile-imported"):
        assert own_server.api.experiment(name).analyses()


@pytest.mark.parametrize("method", FILTER_KINDS)
def test_answers_fit_their_schemas(api, document, method):
    experiment = api.create(LINE, filter={"type": method})
    experiment.send([*line_records([1, 2]), {"time": 3, "values": {}}], wait=30)
    for path, operations in document["paths"].items():
        if "get" in operations and not path.endswith(("/metrics", "/export", "{tuning}")):
            response = api.get(path.replace("{id}", experiment.id))
            check_answer(document, path, "get", response)


def test_the_docs_page_shows_the_routes_with_no_internet(server, browser):
    browser.page.goto(f"{server.url}/docs")
    expect(browser.page.locator('[data-path="/v1/experiments/{id}/observations"]')).to_have_count(3)


FUZZING = [
    "--checks=not_a_server_error",
    "--seed=1",
    "--suppress-health-check=all",
    "--request-timeout=60",
    # Its schema holds every model three times, and takes minutes. test_twins.py mutates it instead.
    "--exclude-operation-id=run_twin",
]
BRIEF = ["--phases=examples,fuzzing", "--max-examples=5"]
THOROUGH = ["--phases=examples,coverage,fuzzing", "--max-examples=25"]


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("inside", "effort"),
    [(True, BRIEF), long(True, THOROUGH), long(False, THOROUGH)],
    ids=["briefly", "within one experiment", "roaming"],
)
def test_schemathesis_finds_no_server_error(own_server, tmp_path, inside, effort):
    settings, flags = "[parameters]\nwait = 0.01\n", [*FUZZING, *effort]
    if inside:
        own_server.api.delete("/v1/experiments/fuzzed")
        own_server.api.create(NILE, id="fuzzed").send({"time": 1871, "values": [1120]})
        settings += '"path.id" = "fuzzed"\nbucket = "fuzzed"\n'
        flags.append("--exclude-operation-id=delete_experiment")
    (tmp_path / "schemathesis.toml").write_text(settings)
    (tmp_path / "hooks.py").write_text(
        "import schemathesis\nschemathesis.serializer.alias('application/x-ndjson', 'text/plain')\n"
    )
    result = subprocess.run(
        [sys.executable, "-m", "schemathesis.cli", "run", f"{own_server.url}/openapi.json", *flags],
        cwd=tmp_path,
        env={**os.environ, "SCHEMATHESIS_HOOKS": "hooks"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr
    assert "Traceback" not in own_server.log


def test_a_key_is_described_by_its_docstring(document):
    keys = document["components"]["schemas"]["Eakf"]["properties"]
    assert keys["rotate"]["description"].startswith("Whether to mix")
    assert "description" not in keys["type"]


def test_every_query_keeps_its_descriptions():
    queries = {
        parameter.field_info.annotation
        for module in ROUTES
        for route in module.router.routes
        for parameter in route.dependant.query_params
    }
    specs = [query for query in queries if isinstance(query, type) and issubclass(query, Spec)]
    assert specs
    assert [query for query in specs if not issubclass(query, Options)] == []

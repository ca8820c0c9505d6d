"""Describing bodies that routes read themselves, and the examples that the docs page offers."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from assimilo_service import schemas
from assimilo_service.problems import MEDIA_TYPE

_REFERENCE = "#/components/schemas/{model}"
_described: list[type[BaseModel]] = []

RAW = {"type": "string"}
SPEC_EXAMPLES: dict[str, Any] = {
    "a river's level, exactly": {
        "id": "nile",
        "model": {"type": "linear", "transition": [[1]], "noise_covariance": [[1469.1]]},
        "filter": {"type": "kalman"},
        "sensors": [{"id": "volume", "variable": 0, "std": 122.878}],
        "initial": {"time": 1871, "mean": 0, "std": 3162.278},
    },
    "temperature between stations": {
        "id": "brittany",
        "model": {
            "type": "field",
            "points": [
                {"name": "brest", "lat": 48.44, "lon": -4.41},
                {"name": "quimper", "lat": 47.97, "lon": -4.16},
            ],
            "mean": 281,
            "std": 3,
            "length_scale": 500,
            "time_scale": 12,
        },
        "sensors": [{"id": "airport", "variable": "brest", "std": 0.3}],
        "time_unit": "1h",
    },
    "your own equations": {
        "id": "epidemic",
        "model": {
            "type": "equations",
            "variables": ["S", "I"],
            "parameters": {"N": 1000, "beta": {"mean": 1, "std": 0.5, "min": 0}, "gamma": 0.3},
            "derivatives": {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I"},
            "bounds": {"S": {"min": 0}, "I": {"min": 0}},
        },
        "sensors": [{"id": "ill", "variable": "I", "error": "poisson"}],
        "initial": {"mean": {"S": 995, "I": 5}, "std": 2},
    },
    "a chaotic ring": {
        "id": "ring",
        "model": {"type": "lorenz96", "size": 8},
        "filter": {"type": "clustered", "members": 50},
        "sensors": [{"id": f"s{i}", "variable": i, "std": 0.2} for i in range(0, 8, 2)],
    },
}


def reference(model: type[BaseModel]) -> dict[str, str]:
    if model not in _described:
        _described.append(model)
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def one_or_many(*models: type[BaseModel]) -> dict[str, Any]:
    choices = [reference(model) for model in models]
    return {"anyOf": [*choices, {"type": "array", "items": {"anyOf": choices}}]}


def content(schema: dict[str, Any], examples: dict[str, Any]) -> dict[str, Any]:
    return {"schema": schema, "examples": {name: {"value": e} for name, e in examples.items()}}


def json_body(schema: dict[str, Any], examples: dict[str, Any]) -> dict[str, Any]:
    return body({"application/json": content(schema, examples)})


def body(by_media_type: dict[str, Any]) -> dict[str, Any]:
    """For a route's `openapi_extra`."""
    return {"requestBody": {"required": True, "content": by_media_type}}


def query(model: type[BaseModel]) -> dict[str, Any]:
    """For the `openapi_extra` of a route that reads its options itself."""
    described = []
    for name, schema in model.model_json_schema()["properties"].items():
        if schema.get("default") is None:
            schema.pop("default", None)
        about = {"schema": schema, "description": schema["description"]}
        described.append({"name": name, "in": "query", "required": False, **about})
    return {"parameters": described}


def answers(model: type[BaseModel], *statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    described = {"content": {"application/json": {"schema": reference(model)}}}
    return dict.fromkeys(statuses or (200,), described)


PROBLEMS: dict[int | str, dict[str, Any]] = {
    statuses: {"description": text, "content": {MEDIA_TYPE: {"schema": reference(schemas.Problem)}}}
    for statuses, text in (("4XX", "Refused"), ("5XX", "Not now; see Retry-After"))
}


def complete_document(app: FastAPI) -> None:
    """Add the schemas referred to above, and the key, to the document that FastAPI builds."""
    build = app.openapi

    def openapi() -> dict[str, Any]:
        document = build()
        if "security" not in document:
            models = [(model, "validation") for model in _described]
            _, found = models_json_schema(models, ref_template=_REFERENCE)  # type: ignore[arg-type]
            components = document.setdefault("components", {})
            components.setdefault("schemas", {}).update(found["$defs"])
            components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
            document["security"] = [{"key": []}, {}]
        return document

    app.openapi = openapi  # type: ignore[method-assign]

"""One update of a client's own ensemble, with no experiment."""

import io

from fastapi import APIRouter, Request, Response

from assimilo_core import InputError
from assimilo_core.fields import Numbers
from assimilo_core.stateless import UpdateRequest, as_ensemble
from assimilo_service.asking import as_text, ask_anywhere
from assimilo_service.context import Here
from assimilo_service.inputs.bodies import decode_text, whole_body
from assimilo_service.inputs.json_text import parse_json
from assimilo_service.openapi import answers, json_body, reference
from assimilo_service.result_schemas import UpdatedEnsemble
from assimilo_service.settings import Settings
from assimilo_service.views import json_response
from assimilo_store.formats import pack, unpack

router = APIRouter(tags=["results"])

EXAMPLES = {
    "four members of two variables": {
        "ensemble": [[0.1, 1.0], [0.5, 1.6], [-0.3, 0.7], [0.9, 2.1]],
        "observations": [{"variable": 0, "value": 0.8, "std": 0.2}],
    }
}


class AnalyzeRequest(UpdateRequest):
    """An ensemble, and the readings to update it by."""

    ensemble: list[Numbers]
    """Members by variables, equally weighted."""


@router.post(
    "/v1/analyze",
    responses=answers(UpdatedEnsemble),
    openapi_extra=json_body(reference(AnalyzeRequest), EXAMPLES),
)
async def analyze(request: Request, gateway: Here) -> Response:
    """Nothing is stored. The same request gets the same answer."""
    answer = io.BytesIO()
    async with whole_body(request, gateway) as body:
        question = await gateway.compute(len(body), lambda: _question(body, gateway.settings))
        await ask_anywhere(request, gateway, "quick", question, answer)
    return await gateway.compute(answer.tell(), lambda: _response(answer.getvalue()))


def _question(body: bytes, settings: Settings) -> bytes:
    given = parse_json(decode_text(body), settings)
    if not isinstance(given, dict):
        raise InputError("the body must be an object, with `ensemble` and `observations`")
    if isinstance(listed := given.get("observations"), list):
        _check(len(listed), "entries", "max_sensors", "observations", settings)
    if "ensemble" not in given:
        # For its wording of a missing or misspelt key.
        AnalyzeRequest.model_validate(given)
    # Pydantic would take seconds over millions of numbers.
    ensemble = as_ensemble(given.pop("ensemble"))
    _check(ensemble.shape[1], "variables", "max_variables", "ensemble", settings)
    _check(ensemble.size, "numbers", "max_state_size", "ensemble", settings)
    request = as_text(UpdateRequest.model_validate(given))
    return pack({"kind": "analyze", "request": request}, {"ensemble": ensemble})


def _check(count: int, of: str, limit: str, field: str, settings: Settings) -> None:
    if count > getattr(settings, limit):
        raise InputError(f"has {count} {of}; {settings.limit(limit)}", field)


def _response(answer: bytes) -> Response:
    header, arrays = unpack(answer)
    return json_response({**arrays, "diagnostics": header["diagnostics"]})

"""Scoring filters against a simulated truth, with no experiment."""

import io
import json

from fastapi import APIRouter, Request, Response

from assimilo_core.twins.answer import TwinQuestion
from assimilo_service.asking import ask_anywhere
from assimilo_service.context import Here
from assimilo_service.inputs.bodies import decode_text, whole_body
from assimilo_service.inputs.json_text import parse_json
from assimilo_service.openapi import answers, json_body, reference
from assimilo_service.settings import Settings
from assimilo_service.twin_limits import TwinBody, check_affordable, checked_twin
from assimilo_service.twin_schemas import Twin
from assimilo_store.formats import pack

router = APIRouter(tags=["results"])

EXAMPLES = {
    "two filters on a chaotic ring": {
        "model": {"type": "lorenz96", "size": 8},
        "sensors": [{"id": f"s{i}", "variable": i, "std": 0.2} for i in range(0, 8, 2)],
        "filters": [None, {"type": "clustered", "members": 50}],
        "cycles": 200,
    },
    "a filter that trusts its sensor too much": {
        "model": {"type": "linear", "transition": [[0.9]], "noise_covariance": [[1]]},
        "sensors": [{"id": "level", "variable": 0, "std": 2}],
        "filters": [
            {"label": "right"},
            {"label": "trusting", "sensors": [{"id": "level", "variable": 0, "std": 0.5}]},
        ],
        "cycles": 200,
        "series": 10,
        "return_truth": True,
    },
}


@router.post(
    "/v1/twins", responses=answers(Twin), openapi_extra=json_body(reference(TwinBody), EXAMPLES)
)
async def run_twin(request: Request, gateway: Here) -> Response:
    """Simulate a truth and its readings, and score filters on them. Nothing is stored."""
    answer = io.BytesIO()
    async with whole_body(request, gateway) as body:
        question = await gateway.in_thread(lambda: _question(body, gateway.settings))
        await ask_anywhere(request, gateway, "twin", question, answer)
    return Response(answer.getvalue(), media_type="application/json")


def _question(body: bytes, settings: Settings) -> bytes:
    given = parse_json(decode_text(body), settings)
    check_affordable(checked_twin(given, settings), settings)
    needed = {key: value for key, value in given.items() if key in TwinQuestion.model_fields}
    return pack({"kind": "twin", "request": json.dumps(needed)}, {})

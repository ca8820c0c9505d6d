"""Where to measure next."""

import asyncio
import io

from fastapi import APIRouter, Request, Response

from assimilo_core.placement.request import PlacementRequest
from assimilo_service.asking import as_text, ask
from assimilo_service.context import Found, Here
from assimilo_service.inputs.bodies import decode_text, whole_body
from assimilo_service.inputs.json_text import parse_json
from assimilo_service.openapi import answers, json_body, reference
from assimilo_service.placement_schemas import PlacementAdvice
from assimilo_service.problems import RETRY, ProblemError
from assimilo_service.routes.estimates import PAUSES
from assimilo_service.routes.forecasts import most_forecast_steps
from assimilo_service.settings import Settings
from assimilo_store.formats import pack
from assimilo_store.results import ChangedError
from assimilo_store.spec import StoredSpec

router = APIRouter(tags=["results"])

EXAMPLES = {
    "each variable, now": {},
    "which two of three gauges, read in 1971 for the level in 1975": {
        "time": 1971,
        "target_time": 1975,
        "candidates": [
            {"id": "staff", "variable": 0, "std": 200},
            {"id": "float", "variable": 0, "std": 100},
            {"id": "radar", "variable": 0, "std": 30},
        ],
        "count": 2,
    },
}


@router.post(
    "/v1/experiments/{id}/placement",
    responses=answers(PlacementAdvice),
    openapi_extra=json_body(reference(PlacementRequest), EXAMPLES),
)
async def advise_placement(request: Request, gateway: Here, experiment: Found) -> Response:
    """Rank places by the expected fall in variance, choose the best few together, and give each
    present sensor's worth. It changes nothing."""
    spec, settings = await gateway.store.experiments.spec(experiment), gateway.settings
    answer = io.BytesIO()
    async with whole_body(request, gateway) as body:
        question = {
            "kind": "placement",
            "token": experiment.token,
            "request": await gateway.in_thread(lambda: _checked(body, spec, settings)),
            "most_steps": most_forecast_steps(spec, settings),
        }
        for pause in PAUSES:
            await asyncio.sleep(pause)
            try:
                await ask(request, gateway, "replay", pack(question, {}), answer)
            except ChangedError:
                continue
            return Response(answer.getvalue(), media_type="application/json")
    cause = "late readings kept changing the latest cycle; ask again, or set `worth` to false"
    raise ProblemError(409, cause, RETRY)


def _checked(body: bytes, spec: StoredSpec, settings: Settings) -> str:
    asked = PlacementRequest.model_validate(parse_json(decode_text(body), settings) if body else {})
    asked.check(spec)
    return as_text(asked)

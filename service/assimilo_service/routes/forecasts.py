"""Looking ahead from the latest analysis."""

import io
from typing import Any

from fastapi import APIRouter, Request, Response

from assimilo_core import InputError
from assimilo_core.forecasting import ForecastRequest
from assimilo_service.asking import as_text, ask
from assimilo_service.context import Found, Here
from assimilo_service.inputs.bodies import decode_text, whole_body
from assimilo_service.inputs.json_text import parse_json
from assimilo_service.openapi import answers, json_body, reference
from assimilo_service.outputs.document import summary_view
from assimilo_service.result_schemas import Forecasts
from assimilo_service.settings import Settings
from assimilo_service.views import json_response
from assimilo_store.answers import SUMMARY_ROWS
from assimilo_store.formats import pack, unpack
from assimilo_store.spec import StoredSpec

router = APIRouter(tags=["results"])

EXAMPLES = {
    "the chance of a dry year": {
        "times": [1971, 1975, 1980],
        "thresholds": [{"variable": 0, "below": 700}],
    }
}


@router.post(
    "/v1/experiments/{id}/forecasts",
    responses=answers(Forecasts),
    openapi_extra=json_body(reference(ForecastRequest), EXAMPLES),
)
async def make_forecasts(request: Request, gateway: Here, experiment: Found) -> Response:
    """From the latest analysis, or from the prior if there is none. It changes nothing."""
    spec, settings = await gateway.store.experiments.spec(experiment), gateway.settings
    answer = io.BytesIO()
    async with whole_body(request, gateway) as body:
        asked, names = await gateway.in_thread(lambda: _checked(body, spec, settings))
        question = {
            "kind": "forecasts",
            "token": experiment.token,
            "request": as_text(asked),
            "most_steps": most_forecast_steps(spec, settings),
        }
        await ask(request, gateway, "quick", pack(question, {}), answer)
    size = answer.tell() + len(asked.times) * len(names) * 8 * SUMMARY_ROWS
    return await gateway.compute(size, lambda: _response(answer.getvalue(), spec, asked, names))


def most_forecast_steps(spec: StoredSpec, settings: Settings) -> float:
    size = spec.chosen_filter.state_size(spec.model)
    if spec.model.costly:
        size = size // spec.model.dimension * spec.model.step_cost
    most_steps = min(settings.max_gap_steps, max(settings.max_forecast_work // size, 1))
    return most_steps / spec.chosen_filter.effort(spec.model)


def _checked(
    body: bytes, spec: StoredSpec, settings: Settings
) -> tuple[ForecastRequest, list[str]]:
    asked = ForecastRequest.model_validate(parse_json(decode_text(body), settings))
    try:
        cells = sum(len(spec.model.indices_of(variable)) for variable in asked.variables)
    except InputError as error:
        raise error.within("variables") from None
    columns = cells + len(asked.positions) or spec.model.dimension
    numbers = len(asked.times) * (SUMMARY_ROWS * columns + 2 * len(asked.thresholds))
    if numbers > settings.max_forecast_numbers:
        raise InputError(
            f"the answer would hold {numbers} numbers; {settings.limit('max_forecast_numbers')}, "
            "so ask for fewer `times` or `variables`"
        )
    asked.check(spec)
    return asked, asked.outputs(spec).names


def _response(
    answer: bytes, spec: StoredSpec, asked: ForecastRequest, names: list[str]
) -> Response:
    header, arrays = unpack(answer)
    clock = spec.clock
    views: dict[float, dict[str, Any]] = {
        time: {
            "time": clock.show(time),
            **summary_view(summary),
            "thresholds": [
                {"chance": now, "chance_so_far": so_far} for now, so_far in chances.T.tolist()
            ],
        }
        for time, summary, chances in zip(
            arrays["times"].tolist(), arrays["summaries"], arrays["chances"], strict=True
        )
    }
    return json_response(
        {
            "variables": names,
            "from": clock.show(header["from"]),
            "forecasts": [views[time] for time in asked.parsed_times(spec) if time in views],
        }
    )

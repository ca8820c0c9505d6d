"""Creating, listing and deleting experiments."""

import logging
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from assimilo_service import schemas
from assimilo_service.context import Found, Here
from assimilo_service.creation import (
    ExperimentRequest,
    destination,
    plan_experiment,
    publish,
)
from assimilo_service.inputs.json_text import read_json
from assimilo_service.listing import Listing, page_response
from assimilo_service.openapi import SPEC_EXAMPLES, answers, json_body, reference
from assimilo_service.queries import IdempotencyKey
from assimilo_service.routes.amendments import Addition as Addition
from assimilo_service.routes.amendments import add_sensors as add_sensors
from assimilo_service.routes.amendments import set_retention as set_retention
from assimilo_service.views import experiment_response, experiment_view

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/experiments", tags=["experiments"])


@router.post(
    "",
    status_code=201,
    responses=answers(schemas.Experiment, 201, 200),
    openapi_extra=json_body(reference(ExperimentRequest), SPEC_EXAMPLES),
)
async def create_experiment(
    request: Request, gateway: Here, idempotency_key: IdempotencyKey = None
) -> Response:
    """The answer has every default filled in. The same request again is 200; a clash is 409."""
    plan = await plan_experiment(gateway, await read_json(request, gateway), "", idempotency_key)
    target, draft = await destination(gateway, plan)
    return await publish(target, plan, draft)


@router.get("", responses=answers(schemas.ExperimentPage))
async def list_experiments(gateway: Here, listing: Annotated[Listing, Query()]) -> Response:
    return await page_response(gateway, listing, experiment_view)


@router.get("/{id}", responses=answers(schemas.Experiment))
async def get_experiment(gateway: Here, experiment: Found) -> Response:
    return await experiment_response(gateway, experiment)


@router.delete("/{id}", status_code=204)
async def delete_experiment(gateway: Here, experiment: Found) -> None:
    """Its readings and analyses go with it."""
    await gateway.store.experiments.delete(experiment.token)
    log.info("deleted", extra={"experiment": experiment.id})

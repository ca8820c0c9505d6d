"""The members behind the latest analysis."""

import io
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from assimilo_core.fields import Spec
from assimilo_service import schemas
from assimilo_service.context import Found, Here
from assimilo_service.openapi import reference
from assimilo_service.routes.analyses import no_analysis_yet
from assimilo_service.views import json_response
from assimilo_store.formats import decode_state

router = APIRouter(tags=["results"])

NPY = "application/x-npy"


class Part(Spec):
    part: Literal["members", "weights"] = "members"
    """Which array an answer in .npy holds. Both are members by variables."""


@router.get(
    "/v1/experiments/{id}/ensemble",
    responses={
        200: {"content": {"application/json": {"schema": reference(schemas.Ensemble)}, NPY: {}}}
    },
)
async def get_ensemble(
    request: Request, gateway: Here, experiment: Found, options: Annotated[Part, Query()]
) -> Response:
    """As JSON, or with `Accept: application/x-npy` as one array."""
    spec = await gateway.store.experiments.spec(experiment)
    encoded = await gateway.store.results.state(experiment)
    if encoded is None:
        raise no_analysis_yet()

    def respond() -> Response:
        state = decode_state(encoded, spec)
        ensemble = state.belief.as_ensemble(spec.seed, state.time)
        weights = ensemble.weights
        if NPY in request.headers.get("accept", ""):
            array = ensemble.members if options.part == "members" else weights[ensemble.clusters]
            file = io.BytesIO()
            np.save(file, np.ascontiguousarray(array.T))
            headers = {"Assimilo-Cycle": str(state.cycle)}
            return Response(file.getbuffer(), headers=headers, media_type=NPY)
        return json_response(
            {
                "cycle": state.cycle,
                "time": spec.clock.show(state.time),
                "members": np.ascontiguousarray(ensemble.members.T),
                "weights": weights[0] if len(weights) == 1 else weights,
                "clusters": ensemble.clusters,
            }
        )

    return await gateway.compute(len(encoded), respond)

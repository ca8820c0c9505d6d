"""Choosing numbers of a spec from the stored readings, as a job that the workers share."""

import hashlib
import json
import time
import uuid
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response

from assimilo_core.errors import quoted
from assimilo_core.fields import validated
from assimilo_core.tuning.dials import usual_numbers
from assimilo_core.tuning.report import report
from assimilo_core.tuning.request import TuningRequest
from assimilo_service import tuning_schemas as schemas
from assimilo_service.context import Found, Gateway, Here
from assimilo_service.inputs.json_text import read_json
from assimilo_service.openapi import answers, json_body, reference
from assimilo_service.options import Options
from assimilo_service.problems import ProblemError
from assimilo_service.queries import IdempotencyKey, Position, Wait
from assimilo_service.tuning_jobs import as_asked, queue_tuning
from assimilo_service.views import json_response
from assimilo_store.experiments import Experiment
from assimilo_store.tunings import Job, job_key

router = APIRouter(prefix="/v1/experiments/{id}", tags=["tuning"])

EXAMPLES = {
    "both noise levels": {"numbers": ["model.noise_covariance[0][0]", "sensors[*].std"]},
    "one number, within bounds": {
        "numbers": [{"path": "sensors[volume].std", "min": 10, "max": 1000}],
        "max_candidates": 30,
    },
}
TuningId = Annotated[str, Path(description="The `id` that starting it gave.")]


class Following(Options):
    wait: Wait = 0
    """Seconds to wait for it to finish."""
    after: Position | None = None
    """With `wait`: also answer as soon as more than this many candidates are tried."""


@router.get("/tunable", responses=answers(schemas.TunableNumbers))
async def list_tunable_numbers(gateway: Here, experiment: Found) -> Response:
    """The usual numbers to tune. Others, such as those in long lists, can be named too."""
    spec = await gateway.store.experiments.spec(experiment)
    found = await gateway.in_thread(lambda: usual_numbers(spec))
    return json_response({"numbers": [{"path": p, "value": value} for p, value in found.items()]})


@router.post(
    "/tunings",
    status_code=202,
    responses=answers(schemas.Tuning, 202),
    openapi_extra=json_body(reference(TuningRequest), EXAMPLES),
)
async def start_tuning(
    request: Request, gateway: Here, experiment: Found, idempotency_key: IdempotencyKey = None
) -> Response:
    """Queue a search for the numbers that best explain the readings stored now."""
    given = await read_json(request, gateway)
    asked = await gateway.in_thread(lambda: validated(TuningRequest, given))
    source = (idempotency_key or uuid.uuid4().hex).encode(errors="surrogatepass")
    tuning = hashlib.sha256(source).hexdigest()[:16]
    if not (earlier := await gateway.store.tunings.job(experiment.token, tuning)):
        await queue_tuning(gateway, experiment, tuning, asked)
    elif earlier.request != json.loads(as_asked(asked)):
        raise ProblemError(422, "this Idempotency-Key was used for another request")
    response = await _response(gateway, experiment, tuning, 202)
    response.headers["Location"] = f"/v1/experiments/{experiment.id}/tunings/{tuning}"
    return response


@router.get("/tunings", responses=answers(schemas.TuningList))
async def list_tunings(gateway: Here, experiment: Found) -> Response:
    """The newest 20 are kept, each for seven days."""
    jobs = await gateway.store.tunings.newest_first(experiment.token)
    return json_response({"tunings": [_summary(job, experiment) for job in jobs]})


@router.get("/tunings/{tuning}", responses=answers(schemas.Tuning))
async def get_tuning(
    request: Request,
    gateway: Here,
    experiment: Found,
    tuning: TuningId,
    options: Annotated[Following, Query()],
) -> Response:
    """Its status, the scores so far, the best values, and the spec that has them."""
    deadline, store = time.monotonic() + options.wait, gateway.store
    with store.notifier.watch(job_key(experiment.token, _checked(tuning))) as watch:
        while (left := deadline - time.monotonic()) > 0 and not await request.is_disconnected():
            job = await store.tunings.job(experiment.token, tuning)
            if (
                not job
                or job.is_finished
                or (options.after is not None and job.tried > options.after)
            ):
                break
            await watch.changed(left)
    return await _response(gateway, experiment, tuning)


@router.post("/tunings/{tuning}/cancel", responses=answers(schemas.Tuning))
async def cancel_tuning(gateway: Here, experiment: Found, tuning: TuningId) -> Response:
    """Stop it, and keep the best so far. One that has finished stays as it is."""
    await gateway.store.tunings.cancel(experiment.token, _checked(tuning))
    return await _response(gateway, experiment, tuning)


async def _response(
    gateway: Gateway, experiment: Experiment, tuning: str, status: int = 200
) -> Response:
    if not (contents := await gateway.store.tunings.contents(experiment.token, tuning)):
        raise _unknown(tuning)
    spec = await gateway.store.experiments.spec(experiment)

    def respond() -> Response:
        problem = contents.problem().with_later_sensors(spec)
        found = report(problem, contents.trials(), contents.job.reason == "converged")
        return json_response(_summary(contents.job, experiment) | found, status)

    return await gateway.compute(len(contents.encoded_problem) + 500 * contents.job.tried, respond)


def _summary(job: Job, experiment: Experiment) -> dict[str, Any]:
    created, expires = (
        datetime.fromtimestamp(int(seconds), UTC).isoformat().replace("+00:00", "Z")
        for seconds in (job.created, job.expires)
    )
    own = {key: getattr(job, key) for key in ("status", "reason", "error", "request", "tried")}
    return {
        "id": job.id,
        "experiment": experiment.id,
        **own,
        "created": created,
        "expires": expires,
    }


def _checked(tuning: str) -> str:
    """The id goes into a key's name."""
    if not (tuning.isascii() and tuning.isalnum()):
        raise _unknown(tuning)
    return tuning


def _unknown(tuning: str) -> ProblemError:
    return ProblemError(
        404,
        f"there is no tuning {quoted(tuning)}; it may have expired, or gone with its experiment",
    )

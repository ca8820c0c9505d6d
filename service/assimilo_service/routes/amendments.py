"""What can change in a spec without a fork: more sensors, and the retention."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Request, Response

from assimilo_core.errors import InputError, quoted
from assimilo_core.fields import FIRST_FAULT, Spec, check_distinct
from assimilo_core.sensors import Sensor, check_placed
from assimilo_service import schemas
from assimilo_service.context import Found, Gateway, Here
from assimilo_service.creation import (
    check_sensor_count,
)
from assimilo_service.inputs.json_text import read_json
from assimilo_service.openapi import answers, json_body, one_or_many, reference
from assimilo_service.problems import ProblemError
from assimilo_service.views import experiment_response
from assimilo_store.experiments import Experiment
from assimilo_store.spec import Retention, StoredSpec

router = APIRouter(prefix="/v1/experiments", tags=["experiments"])


class Addition(Spec):
    sensors: Annotated[list[Sensor], FIRST_FAULT]


@router.post(
    "/{id}/sensors",
    responses=answers(schemas.Experiment),
    openapi_extra=json_body(
        one_or_many(Sensor), {"a second gauge": [{"id": "gauge", "variable": 0, "std": 80}]}
    ),
)
async def add_sensors(request: Request, gateway: Here, experiment: Found) -> Response:
    """Declare more sensors. Adding one again changes nothing; changing one takes a fork."""
    given = await read_json(request, gateway)

    def extended(spec: StoredSpec) -> StoredSpec:
        listed = given if isinstance(given, list) else [given]
        check_sensor_count(len(listed), gateway.settings)
        sensors = [sensor.completed() for sensor in Addition(sensors=listed).sensors]
        check_distinct((sensor.id for sensor in sensors), "sensors")
        check_placed(sensors, spec.model)
        for sensor in sensors:
            if sensor.id in spec.sensor_ids and sensor != spec.sensors[spec.sensor_ids[sensor.id]]:
                raise ProblemError(
                    409, f"sensor {quoted(sensor.id)} exists and differs; fork to change a sensor"
                )
        new = [sensor for sensor in sensors if sensor.id not in spec.sensor_ids]
        check_sensor_count(len(spec.sensors) + len(new), gateway.settings)
        for sensor in new:
            if sensor.bias:
                raise InputError(
                    "an estimated `bias` is part of the state, so adding one takes a fork"
                )
        return spec.replace(sensors=[*spec.sensors, *new])

    spec = await gateway.store.experiments.spec(experiment)
    await _check_unheard(gateway, experiment, spec, await gateway.in_thread(lambda: extended(spec)))
    return await _amend(gateway, experiment, extended)


@router.put(
    "/{id}/retention",
    responses=answers(schemas.Experiment),
    openapi_extra=json_body(reference(Retention), {"the last 10,000": {"cycles": 10000}}),
)
async def set_retention(request: Request, gateway: Here, experiment: Found) -> Response:
    """Change how much history is kept. It takes effect with the next reading."""
    retention = Retention.model_validate(await read_json(request, gateway))
    if not retention.model_fields_set:
        raise InputError("missing; give a number, or null to keep everything", "cycles")
    return await _amend(gateway, experiment, lambda spec: spec.replace(retention=retention))


async def _check_unheard(
    gateway: Gateway, experiment: Experiment, spec: StoredSpec, extended: StoredSpec
) -> None:
    """Declaring a sensor must not change what its earlier, undeclared readings meant."""
    screened = spec.quality.is_on
    new = {s.id for s in extended.sensors[len(spec.sensors) :] if screened or s.changes_readings}
    if not new:
        return
    async for frames in gateway.store.readings.pages(experiment):
        for frame in frames:
            if heard := new.intersection(frame.overrides):
                raise ProblemError(
                    409,
                    f"sensor {quoted(min(heard))} has sent readings undeclared, and they would now "
                    "be judged otherwise; declare it in a fork",
                )


async def _amend(
    gateway: Gateway, experiment: Experiment, change: Callable[[StoredSpec], StoredSpec]
) -> Response:
    experiments = gateway.store.experiments
    while True:
        spec = await experiments.spec(experiment)
        amended, about = await gateway.in_thread(partial(change, spec)), experiment.about
        if len(amended.sensors) > len(spec.sensors):
            about = replace(about, sensor_counts=[*about.sensor_counts, len(spec.sensors)])
        stored = await experiments.amend(experiment, amended, about)
        experiment = await experiments.refresh(experiment)
        if stored:
            return await experiment_response(gateway, experiment)

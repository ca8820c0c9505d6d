"""From a requested spec to a published experiment."""

import hashlib
import logging
import re
import uuid
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Response
from pydantic import AfterValidator, Field

from assimilo_core import InputError, State
from assimilo_core.admission import Admission
from assimilo_core.errors import quoted
from assimilo_core.reach import localized_pairs, serial_work
from assimilo_service.context import Gateway
from assimilo_service.problems import ProblemError
from assimilo_service.settings import Settings
from assimilo_service.views import experiment_response
from assimilo_store.experiments import About, Draft
from assimilo_store.spec import StoredSpec

log = logging.getLogger(__name__)

_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}")


def check_id(text: str) -> str:
    if not _ID.fullmatch(text):
        raise InputError(
            f"{quoted(text)} must be 1 to 128 letters, digits, dots, dashes or underscores, "
            "beginning with a letter or digit"
        )
    return text


ExperimentId = Annotated[
    str, Field(json_schema_extra={"pattern": f"^{_ID.pattern}$"}), AfterValidator(check_id)
]


class ExperimentRequest(StoredSpec):
    id: ExperimentId | None = None
    """Left out, a new one is generated."""


@dataclass(frozen=True)
class Plan:
    id: str
    spec: StoredSpec
    about: About


async def plan_experiment(
    gateway: Gateway, given: Any, origin: str = "", idempotency_key: str | None = None
) -> Plan:
    """`origin` tells a copy of other readings from a fresh experiment with the same spec."""
    # A repeated key leads to the same generated id, and so to the same experiment.
    source = f"{origin}\n{idempotency_key or uuid.uuid4()}"
    spare_id = hashlib.sha256(source.encode()).hexdigest()[:16]
    # Even a short spec can be slow: a climatology may have to be simulated.
    return await gateway.in_thread(lambda: _plan(given, gateway.settings, origin, spare_id))


def _plan(given: Any, settings: Settings, origin: str, spare_id: str) -> Plan:
    if isinstance(given, dict) and isinstance(given.get("sensors"), list):
        check_sensor_count(len(given["sensors"]), settings)
    request = ExperimentRequest.model_validate(given)
    check_size(request, settings)
    spec = StoredSpec(
        **{name: getattr(request, name) for name in request.model_fields_set - {"id"}}
    )
    digest = hashlib.sha256(spec.model_dump_json(exclude_unset=True).encode()).hexdigest()
    reason = None if spec.filter else spec.suited_filter[1]
    return Plan(request.id or spare_id, spec.completed(), About(digest, origin, reason))


def check_sensor_count(count: int, settings: Settings) -> None:
    if count > settings.max_sensors:
        raise InputError(f"there are {count}; {settings.limit('max_sensors')}", "sensors")


def check_size(spec: StoredSpec, settings: Settings) -> None:
    if (variables := spec.model.dimension) > settings.max_variables:
        raise InputError(f"has {variables} variables; {settings.limit('max_variables')}", "model")
    if (size := spec.chosen_filter.state_size(spec.system)) > settings.max_state_size:
        raise InputError(
            f"would hold {size} numbers, members times variables; "
            f"{settings.limit('max_state_size')}",
            "filter",
        )
    _check_reach(spec, settings)
    if fewest := spec.chosen_filter.fewest_steps(spec.model):
        admission = Admission(
            spec, most_steps=settings.max_gap_steps, most_work=settings.max_gap_work
        )
        if fewest > (most := admission.step_limit()[0]):
            raise InputError(
                f"its shortest cycle would be {fewest / most:.3g} times the limit on a gap "
                "(ASSIMILO_MAX_GAP_STEPS, ASSIMILO_MAX_GAP_WORK); lower `members`, `window` or "
                "`replicas`",
                "filter",
            )


async def destination(gateway: Gateway, plan: Plan) -> tuple[Gateway, Draft]:
    """The gateway on the store where the plan's id belongs, and a draft for that store."""
    store, draft = await gateway.servers.place(plan.id)
    return gateway.on(store), draft


def _check_reach(spec: StoredSpec, settings: Settings) -> None:
    # Most specs are too small to need the filter's default radius, or a spatial index.
    method, most_pairs = spec.chosen_filter, len(spec.sensors) * spec.model.dimension
    many_pairs = settings.is_passed("max_localized_pairs", most_pairs)
    if not (many_pairs or settings.is_passed("max_update_work", serial_work(spec, method))):
        return
    method = method.completed(spec.system)
    if settings.is_passed("max_update_work", work := serial_work(spec, method)):
        raise InputError(
            f"needs `localization`, or each reading moves every variable: sensors times members "
            f"times variables is {work:.3g}; {settings.limit('max_update_work')}",
            "filter",
        )
    if settings.is_passed("max_localized_pairs", pairs := localized_pairs(spec, method)):
        raise InputError(
            f"takes in about {pairs:.3g} pairs of a sensor and a variable; "
            f"{settings.limit('max_localized_pairs')}",
            "filter.localization.radius",
        )


async def publish(
    gateway: Gateway, plan: Plan, draft: Draft, base: State | None = None
) -> Response:
    """201 for a new experiment, 200 for a repeat of the request that made it, else 409."""
    experiments = gateway.store.experiments
    experiment, created = await experiments.publish(draft, plan.id, plan.spec, plan.about, base)
    if created:
        log.info("created", extra={"experiment": plan.id})
        response = await experiment_response(gateway, experiment, 201)
        response.headers["Location"] = f"/v1/experiments/{plan.id}"
        return response
    if plan.about.origin and plan.about.origin != experiment.about.origin:
        raise taken(plan.id)
    if plan.about.request != experiment.about.request:
        existing = await experiments.spec(experiment)
        differing = [
            name
            for name in StoredSpec.model_fields
            if getattr(existing, name) != getattr(plan.spec, name)
        ]
        if differing:
            raise taken(plan.id, f" with another {', '.join(differing)}")
    return await experiment_response(gateway, experiment)


def taken(experiment_id: str, how: str = "") -> ProblemError:
    return ProblemError(
        409, f"experiment {quoted(experiment_id)} exists{how}; choose another id, or delete it"
    )

"""Names that earlier releases had, and that the packages themselves no longer call so."""

import asyncio
from inspect import signature
from pkgutil import resolve_name

import numpy as np
import pytest

from assimilo_core import Assimilator
from assimilo_service.context import Gateway
from assimilo_service.settings import Settings
from assimilo_store.formats import decode_health, health_bytes, pack
from assimilo_store.gateway import Store
from assimilo_store.results import Entry
from tests.support.cases import NILE

LEADING_PARAMETERS = {
    "assimilo.commands.demo:PATH": "",
    "assimilo_core.filters.clustered:CLEAR_MISS": "",
    "assimilo_core.formulas.split:Split": "motion fast size",
    "assimilo_service.context:Gateway.buffered_bytes": "",
    "assimilo_service.copying:Copy": "gateway admission skip remedy",
    "assimilo_service.copying:Copy.for_fork": "gateway parent spec skip",
    "assimilo_service.copying:Copy.for_import": "gateway spec base",
    "assimilo_service.routes.experiments:Addition": "",
    "assimilo_service.routes.experiments:add_sensors": "",
    "assimilo_service.routes.experiments:set_retention": "",
    "assimilo_service.selection:chosen_view": "entry clock indices",
    "assimilo_store.connection:Connection.script": "self name",
    "assimilo_store.experiments:Draft": "token staged",
    "assimilo_store.experiments:Experiments.page": "self after limit",
    "assimilo_store.leases:Lease": "connection worker token reply",
    "assimilo_store.snapshots:stage_snapshot": "pipeline token snapshot chunks",
    "assimilo_worker.warm:Warm": "loaded epoch states",
    "assimilo_worker.warm:Warm.size": "",
}


@pytest.mark.parametrize(("name", "leading"), LEADING_PARAMETERS.items())
def test_it_is_there_and_takes_its_arguments_in_their_order(name, leading):
    found = resolve_name(name)
    if words := leading.split():
        assert list(signature(found).bind(*words).arguments) == words


def test_health_is_read_from_the_start_of_a_state():
    health, members = np.arange(6.0).reshape(2, 3), np.ones((50, 50))
    encoded = pack({}, {"health": health, "members": members})
    assert health_bytes(encoded) == len(encoded) - members.nbytes
    np.testing.assert_array_equal(decode_health(encoded[: health_bytes(encoded)]), health)
    assert decode_health(pack({}, {"members": members})) is None


def test_by_default_any_ensemble_that_is_allowed_may_travel_as_json():
    settings = Settings()
    assert not settings.is_passed("max_json_numbers", settings.max_state_size)


def test_an_entry_unpacks_in_three():
    assert [*Entry(1.0, 2, None)] == [1.0, 2, None]


def test_each_step_goes_through_a_subclasses_update():
    times = []

    class Noting(Assimilator):
        def update(self, state, frames):
            times.append(frames[0].time)
            return super().update(state, frames)

    list(Noting(NILE).run({"time": year, "values": [1000]} for year in (1871, 1872, 1873)))
    assert times == [1871, 1872, 1873]


def test_a_gateway_can_be_made_of_one_store(server):
    created = server.api.create(NILE)

    async def find():
        return await Gateway(Store(server.redis_url), Settings()).find(created.id)

    assert asyncio.run(find()).id == created.id

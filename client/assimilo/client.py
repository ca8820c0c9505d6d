"""The two clients. Each method is a plan from `assimilo.calls`, under one driver or the other."""

from typing import ClassVar, Self

import httpx

from assimilo.calls import (
    ensembles,
    experiments,
    following,
    handles,
    outputs,
    placement,
    readings,
    tunings,
    twins,
)
from assimilo.calls.handles import AnyHandle, Handle, Server
from assimilo.drivers import async_iterable, awaitable, blocking, iterable
from assimilo.session import Session, http_options


class Experiment(Handle):
    """One experiment on a server. Get it from a `Client`."""

    refresh = blocking(handles.refresh)
    wait = blocking(experiments.wait)
    send = blocking(readings.send)
    withdraw = blocking(readings.withdraw)
    observations = blocking(readings.observations)
    verdicts = blocking(readings.verdicts)
    latest = blocking(outputs.latest)
    analyses = blocking(outputs.analyses)
    estimates = blocking(outputs.estimates)
    save_estimates = blocking(outputs.save_estimates)
    forecast = blocking(outputs.forecast)
    placement = blocking(placement.placement)
    diagnostics = blocking(outputs.diagnostics)
    ensemble = blocking(ensembles.ensemble)
    put_forecast = blocking(ensembles.put_forecast)
    run_model = blocking(ensembles.run_model)
    add_sensors = blocking(experiments.add_sensors)
    set_retention = blocking(experiments.set_retention)
    tunable = blocking(tunings.tunable)
    tune = blocking(tunings.tune)
    start_tuning = blocking(tunings.start_tuning)
    wait_for_tuning = blocking(tunings.wait_for_tuning)
    cancel_tuning = blocking(tunings.cancel_tuning)
    tuning = blocking(tunings.tuning)
    list_tunings = blocking(tunings.list_tunings)
    fork = blocking(experiments.fork)
    export = blocking(experiments.export)
    delete = blocking(experiments.delete)
    stream = iterable(following.stream)


class AsyncExperiment(Handle):
    """One experiment on a server. Get it from an `AsyncClient`."""

    refresh = awaitable(handles.refresh)
    wait = awaitable(experiments.wait)
    send = awaitable(readings.send)
    withdraw = awaitable(readings.withdraw)
    observations = awaitable(readings.observations)
    verdicts = awaitable(readings.verdicts)
    latest = awaitable(outputs.latest)
    analyses = awaitable(outputs.analyses)
    estimates = awaitable(outputs.estimates)
    save_estimates = awaitable(outputs.save_estimates)
    forecast = awaitable(outputs.forecast)
    placement = awaitable(placement.placement)
    diagnostics = awaitable(outputs.diagnostics)
    ensemble = awaitable(ensembles.ensemble)
    put_forecast = awaitable(ensembles.put_forecast)
    run_model = awaitable(ensembles.run_model)
    add_sensors = awaitable(experiments.add_sensors)
    set_retention = awaitable(experiments.set_retention)
    tunable = awaitable(tunings.tunable)
    tune = awaitable(tunings.tune)
    start_tuning = awaitable(tunings.start_tuning)
    wait_for_tuning = awaitable(tunings.wait_for_tuning)
    cancel_tuning = awaitable(tunings.cancel_tuning)
    tuning = awaitable(tunings.tuning)
    list_tunings = awaitable(tunings.list_tunings)
    fork = awaitable(experiments.fork)
    export = awaitable(experiments.export)
    delete = awaitable(experiments.delete)
    stream = async_iterable(following.stream)


class _Connected(Server[AnyHandle]):
    _transport: ClassVar[type[httpx.Client | httpx.AsyncClient]]

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float | None = 600,
        retry_seconds: float = 30,
    ) -> None:
        """`url` and `api_key` default to ASSIMILO_URL, or else this machine's port 8000, and
        ASSIMILO_API_KEY. `timeout` is how long the server may be silent, beyond any `wait`. A
        request that fails in passing is tried again for up to `retry_seconds`."""
        if not retry_seconds >= 0:
            raise ValueError("`retry_seconds` must be 0 or more")
        self._http = self._transport(**http_options(url, api_key, timeout))
        self._session = Session(self._http, retry_seconds)


class Client(_Connected[Experiment]):
    """A connection to an Assimilo server. Threads may share it."""

    _transport, _handle = httpx.Client, Experiment

    ready = blocking(experiments.ready)
    create = blocking(experiments.create)
    get = blocking(experiments.get)
    list = blocking(experiments.list_all)
    delete = blocking(experiments.delete_by_id)
    import_ = blocking(experiments.import_)
    analyze = blocking(ensembles.analyze)
    twin = blocking(twins.twin)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Connected[AsyncExperiment]):
    """`Client`, for asyncio."""

    _transport, _handle = httpx.AsyncClient, AsyncExperiment

    ready = awaitable(experiments.ready)
    create = awaitable(experiments.create)
    get = awaitable(experiments.get)
    list = awaitable(experiments.list_all)
    delete = awaitable(experiments.delete_by_id)
    import_ = awaitable(experiments.import_)
    analyze = awaitable(ensembles.analyze)
    twin = awaitable(twins.twin)

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

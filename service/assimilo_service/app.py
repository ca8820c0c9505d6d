"""The gateway, assembled."""

import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from assimilo_service.access import DOCS_ASSETS, AccessControl
from assimilo_service.context import Gateway
from assimilo_service.dashboard import assets
from assimilo_service.openapi import PROBLEMS, complete_document
from assimilo_service.problems import answer_with_problems
from assimilo_service.routes import (
    amendments,
    analyses,
    analyze,
    copies,
    diagnostics,
    ensemble,
    estimates,
    experiments,
    forecasts,
    influx,
    monitoring,
    observations,
    overview,
    placement,
    stream,
    thinned,
    tunings,
    twins,
    verdicts,
)
from assimilo_service.settings import Settings
from assimilo_store.servers import Servers
from assimilo_store.urls import split_urls

ROUTES = (
    experiments,
    amendments,
    overview,
    observations,
    influx,
    analyses,
    estimates,
    forecasts,
    placement,
    analyze,
    twins,
    ensemble,
    diagnostics,
    thinned,
    stream,
    verdicts,
    copies,
    tunings,
    monitoring,
)
DESCRIPTION = """
Describe a system and its sensors, post noisy readings, and get the best estimate of the whole
state. The examples work in the order shown, starting from the experiment `nile`.

The WebSocket at `/v1/experiments/{id}/stream?after=CYCLE` sends
`{"type": "analysis", "analysis": {…}}` for each analysis, and takes
`{"type": "observations", "observations": […]}`.
"""


def create_app(redis_url: str | Sequence[str], settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        servers = Servers(split_urls(redis_url))
        app.state.gateway = Gateway(servers, settings)
        async with servers.connected():
            yield

    app = FastAPIOffline(
        title="Assimilo",
        version=version("assimilo"),
        description=DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        static_url=DOCS_ASSETS,
        responses=PROBLEMS,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    for module in ROUTES:
        app.include_router(module.router)
    app.include_router(assets.router)
    app.add_middleware(AccessControl, settings=settings)
    answer_with_problems(app)
    complete_document(app)
    return app


def run_gateway(redis_url: str | Sequence[str], listener: socket.socket) -> None:
    """Serve on a socket that is bound already, until SIGTERM or SIGINT."""
    settings = Settings()
    config = uvicorn.Config(
        create_app(redis_url, settings),
        log_config=None,
        # A client may put its key in the URL by mistake, and no key belongs in a log.
        access_log=False,
        log_level="warning",
        headers=[("X-Content-Type-Options", "nosniff")],
        server_header=False,
        ws_max_size=settings.max_body_bytes,
        ws_per_message_deflate=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=2,
    )
    uvicorn.Server(config).run([listener])

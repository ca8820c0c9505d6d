import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from assimilo_core.warmup import warm_up
from tests.support.browser import Browser, launch_chromium
from tests.support.cases import Molene
from tests.support.processes import Server

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# As in a worker, so that the core gives the service's numbers bit for bit.
threadpool_limits(1)


def pytest_sessionstart(session):
    """Compile the kernels once, instead of in every process that the tests start."""
    if not hasattr(session.config, "workerinput"):
        list(warm_up(everything=True))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server with default settings, for the tests that do it no harm."""
    with Server(tmp_path_factory.mktemp("server"), workers=2) as running:
        yield running
        assert "Traceback" not in running.log, running.log


@pytest.fixture(scope="session")
def api(server):
    return server.api


# Not for the session: while Playwright runs, no other test could start an event loop.
@pytest.fixture(scope="module")
def chromium():
    with launch_chromium() as running:
        yield running


@pytest.fixture
def browser(chromium, server):
    """A fresh profile, pointed at the shared server."""
    with Browser(chromium, server.url) as fresh:
        yield fresh


@pytest.fixture(scope="session")
def molene():
    return Molene()

"""Real Chromium, driven by Playwright."""

import re
import shutil
from contextlib import contextmanager
from urllib.parse import quote, urlsplit

import pytest

from tests.support.processes import eventually

PATIENCE_SECONDS = 60
PHONE = {"viewport": {"width": 375, "height": 720}}
# A name that runs a script, or shows otherwise than as written, wherever it is taken for markup.
MARKUP = "<b>x</b><img src=x onerror=alert(1)>&amp;%{y}"
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_REPORT_VIOLATIONS = """addEventListener("securitypolicyviolation", (event) =>
    console.error(`policy violation: ${event.violatedDirective} ${event.blockedURI}`))"""


def expect(target):
    """Playwright's, imported late because most test processes never need it."""
    from playwright import sync_api

    sync_api.expect.set_options(timeout=PATIENCE_SECONDS * 1000)
    return sync_api.expect(target)


@contextmanager
def launch_chromium():
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield chromium
        chromium.close()


class Browser:
    """One page. Leaving it fails on any error in its console or request to another origin.

    Keywords are those of Playwright's `new_context`, such as `color_scheme="dark"` or `**PHONE`.
    """

    def __init__(self, chromium, url, **options):
        self.url = url
        self.requested, self._faults, self._allowed = [], [], []
        self._context = chromium.new_context(
            **{"viewport": {"width": 1280, "height": 860}, "locale": "en-GB", **options}
        )
        self._context.set_default_timeout(PATIENCE_SECONDS * 1000)
        self._context.add_init_script(_REPORT_VIOLATIONS)
        self.page = self._context.new_page()
        self.page.on("console", self._note_message)
        self.page.on("pageerror", lambda error: self._faults.append(f"{error}\n{error.stack}"))
        self.page.on("dialog", lambda dialog: self._faults.append(f"dialog: {dialog.message}"))
        self.page.on("request", lambda request: self.requested.append(request.url))
        self.page.on("websocket", lambda socket: self.requested.append(socket.url))

    def __enter__(self):
        return self

    def __exit__(self, kind, error, trace):
        self._context.close()
        own = urlsplit(self.url).netloc
        foreign = [url for url in self.requested if urlsplit(url).netloc not in (own, "")]
        faults = [f for f in self._faults if not any(re.search(p, f) for p in self._allowed)]
        assert not faults, faults
        assert not foreign, foreign

    def allow(self, pattern):
        """Chromium logs every refusal as an error, so expect one with `allow("status of 422")`."""
        self._allowed.append(pattern)

    def open(self, route=""):
        self.page.goto(f"{self.url}/#/{route}")
        return self.page

    def open_tab(self, experiment_id, tab="live"):
        return self.open(f"experiments/{quote(experiment_id, safe='')}/{tab}")

    def traces(self, label, ready=bool):
        """The traces of the chart whose label starts so, once they are drawn and `ready`."""
        chart = self.page.get_by_role("img", name=re.compile(f"^{re.escape(label)}"))
        found = []

        def drawn():
            found[:] = chart.evaluate("chart => chart.data ?? []")
            return found and ready(found)

        eventually(drawn, PATIENCE_SECONDS, f"the chart {label}")
        return found

    def overflows(self):
        """Whether the page scrolls sideways."""
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")

    def _note_message(self, message):
        if message.type == "error":
            self._faults.append(f"{message.text} ({message.location['url']})")

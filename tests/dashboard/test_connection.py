"""A server that needs a key, and one that goes away."""

import pytest

from tests.support.browser import Browser, expect
from tests.support.cases import LINE, line_records
from tests.support.processes import Server

KEY = "a-key-for-the-dashboard-0123456789"


def test_the_key_is_asked_for_once_and_the_page_outlasts_the_gateway(chromium, tmp_path):
    with Server(tmp_path, api_keys=KEY) as server, Browser(chromium, server.url) as browser:
        browser.allow("status of 401|net::ERR_|WebSocket connection")
        page = browser.open()
        page.get_by_label("API key").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_text("did not accept that key")).to_be_visible()
        page.keyboard.type(KEY)
        page.keyboard.press("Enter")
        expect(page.get_by_text("Nothing here yet")).to_be_visible()

        experiment = server.api.create(LINE)
        experiment.send(line_records([1, 2]), wait=60)
        page.reload()
        page.get_by_role("link", name=experiment.id).press("Enter")
        connection = page.locator(".connection")
        expect(connection).to_have_text("Connected")
        browser.traces("Estimate", lambda traces: traces[0]["x"] == [1, 2])

        server.children("gateway")[0].kill()
        expect(connection).to_have_text("Reconnecting…")
        experiment.send(line_records([3]))
        expect(connection).to_have_text("Connected")
        browser.traces("Estimate", lambda traces: traces[0]["x"] == [1, 2, 3])

        browser.allow("status of 404")
        server.api.delete(experiment.path)
        expect(connection).to_have_text("Deleted")
        assert not [url for url in browser.requested if KEY in url]


@pytest.mark.long
def test_a_read_key_sees_every_view_and_is_told_that_it_cannot_fork(chromium, tmp_path):
    keys = {"api_keys": f"another-{KEY}", "read_keys": KEY}
    with Server(tmp_path, **keys) as server, Browser(chromium, server.url) as browser:
        experiment = server.api.create(LINE)
        experiment.send(line_records([1, 2, 3]), wait=60)
        browser.allow("status of 401|status of 403")
        page = browser.open_tab(experiment.id, "space")
        page.get_by_label("API key").fill(KEY)
        page.keyboard.press("Enter")
        for tab, label in (
            ("space", "Mean by"),
            ("distribution", "Distribution"),
            ("health", "Rank histogram"),
            ("placement", "Fall in variance"),
            (f"compare?with={experiment.id}", "Errors"),
        ):
            browser.open_tab(experiment.id, tab)
            browser.traces(label)
        page.get_by_role("button", name="Fork and compare").press("Enter")
        expect(page.locator("form .notice")).to_contain_text("key")
        assert not [url for url in browser.requested if KEY in url]

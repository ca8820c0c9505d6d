"""The Live view, and what it asks of the gateway."""

import json
from html import unescape

import pytest

from tests.support.browser import MARKUP, PHONE, Browser, expect
from tests.support.cases import LINE, line_records

LEVEL = {
    "model": {
        "type": "linear",
        "variables": ["other", MARKUP],
        "transition": [[1, 0], [0, 1]],
        "noise_covariance": [[1, 0], [0, 1]],
    },
    "sensors": [
        {"id": MARKUP, "variable": 1, "std": 1, "max": 50},
        {"id": "truth", "variable": 1, "std": 0.001, "evaluate_only": True},
    ],
    "initial": {"mean": 0, "std": 10},
}


def drawn(browser, name, ready=bool):
    def named(traces):
        return next((trace for trace in traces if unescape(trace.get("name", "")) == name), None)

    return named(browser.traces("Estimate", lambda all: named(all) and ready(named(all))))


def test_it_draws_revises_and_zooms_by_keyboard_on_a_dark_phone(api, server, chromium):
    experiment = api.create(LEVEL)
    values = {time: 99 if time == 601 else time % 7 for time in range(1, 1201)}
    experiment.send([{"time": t, "values": [v, t % 7]} for t, v in values.items()], wait=60)
    with Browser(chromium, server.url, color_scheme="dark", **PHONE) as browser:
        page = browser.open_tab(experiment.id)
        page.get_by_role("combobox", name="Variable").focus()
        page.keyboard.type("img")
        page.keyboard.press("Enter")
        assert drawn(browser, "Truth")["y"] == [time % 7 for time in range(1101, 1201)]
        latest = experiment.get("/analyses/latest")
        assert drawn(browser, "Mean")["y"][-1] == latest["mean"][1]
        assert drawn(browser, "90% band")["y"][-1] == latest["quantiles"]["0.95"][1]
        assert drawn(browser, "Forecast")["x"][:2] == [1200, 1201]
        expect(page.locator(".ytitle")).to_have_text(MARKUP)
        expect(page.locator(".legendtext", has_text="img")).to_have_text(MARKUP)
        assert not browser.overflows()

        revised = experiment.send({"time": 1200, "values": [40, 3]}, wait=60)["analysis"]
        drawn(browser, "Mean", lambda mean: mean["y"][-1] == revised["mean"][1])

        page.get_by_label("Span").select_option("all")
        assert drawn(browser, "Rejected")["x"] == [601]
        assert len(drawn(browser, "Mean")["x"]) <= 500
        for _ in range(2):
            page.get_by_role("button", name="Zoom in").press("Enter")
        drawn(browser, "Mean", lambda mean: mean["x"] == list(range(451, 751)))

        dark = page.evaluate("document.querySelector('.chart').layout.template.layout.plot_bgcolor")
        page.get_by_role("button", name="Use the light theme").press("Enter")
        assert dark != "#ffffff"
        expect(page.locator(".main-svg").first).to_have_css(
            "background-color", "rgb(255, 255, 255)"
        )


def test_a_stream_of_progress_carries_no_analyses(api):
    experiment = api.create(LINE)
    with experiment.stream("progress=0.05") as socket:
        messages = [json.loads(socket.recv(30))]
        experiment.send(line_records(range(1, 501)))
        while messages[-1]["cycles"] < 500:
            messages.append(json.loads(socket.recv(30)))
    assert messages[0]["cycles"] == 0
    assert {message["type"] for message in messages} == {"progress"}


@pytest.mark.parametrize(("times", "kept"), [([4, 1, 2], [4, 2]), ([1], [])])
def test_a_forecast_can_skip_the_times_that_have_passed(api, times, kept):
    experiment = api.create(LINE)
    experiment.send(line_records([1, 2]), wait=30)
    answer = api.post(f"{experiment.path}/forecasts", json={"times": times, "skip_past": True})
    assert [forecast["time"] for forecast in answer.json()["forecasts"]] == kept

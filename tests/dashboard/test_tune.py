"""The Tune tab."""

import re

import pytest

from tests.support.browser import MARKUP, expect
from tests.support.cases import LINE
from tests.support.tuning import fed, field_records, nile_from, nile_records


def test_a_number_is_tuned_and_forked(browser, api):
    experiment = fed(api, nile_from(1469.1, 1), nile_records())
    page = browser.open_tab(experiment.id, "tune")
    page.get_by_role("checkbox", name="model.noise_covariance[0][0]").uncheck()
    page.get_by_label("min of sensors[*].std").fill("-1")
    browser.allow("status of 422")
    page.get_by_role("button", name="Start tuning").click()
    expect(page.locator(".tune-number").get_by_role("alert")).to_contain_text("cannot be below 0")

    page.get_by_label("min of sensors[*].std").fill("10")
    page.get_by_role("button", name="Start tuning").click()
    expect(page.get_by_text("Converged")).to_be_visible()
    _, best = browser.traces("Scores by sensors[*].std", lambda found: found[1]["y"][0] > -641.59)
    page.get_by_text("All candidates").click()
    tried = experiment.get("/tunings")["tunings"][0]["tried"]
    expect(
        page.get_by_role("region", name="All candidates").locator("td:first-child")
    ).to_have_count(tried)
    page.get_by_role("button", name="Fork with these values").click()
    page.wait_for_url(re.compile("-tuned-"))
    std = api.experiment(page.url.split("/")[-2]).get()["spec"]["sensors"][0]["std"]
    assert std == best["x"][0] == pytest.approx(15099**0.5, rel=0.01)


def test_a_job_outlasts_a_reload_and_is_cancelled_with_names_as_written(browser, api):
    sensors = [LINE["sensors"][0] | {"id": MARKUP}, *LINE["sensors"][1:]]
    records = [r | {"values": list(r["values"].values())} for r in field_records(LINE, 300)]
    experiment = fed(api, LINE, records, sensors=sensors, filter={"type": "bootstrap"})
    page = browser.open_tab(experiment.id, "tune")
    page.get_by_role("checkbox", name="sensors[*].std").uncheck()
    page.get_by_role("checkbox", name=f"sensors[{MARKUP}].std").check()
    page.get_by_label("Score", exact=True).select_option("folds")
    page.get_by_role("button", name="Start tuning").click()
    page.wait_for_url(re.compile("tuning="))
    page.reload()
    expect(page.get_by_role("region", name="Best values")).to_contain_text(MARKUP)
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("Cancelled")).to_be_visible()
    expect(page.get_by_role("button", name="Fork with these values")).to_be_visible()
    assert experiment.get("/tunings")["tunings"][0]["request"]["score"] == "held_out"


def test_the_form_starts_as_it_comes_and_brings_a_refusal_into_view(browser, api):
    sensors = [{"id": f"s{number}", "variable": 0, "std": 1} for number in range(12)]
    spec = {"model": {"type": "lorenz63"}, "filter": {"type": "eakf", "members": 10}}
    experiment = fed(api, spec, [{"time": 0, "values": [1] * 12}], sensors=sensors)
    page = browser.open_tab(experiment.id, "tune")
    page.get_by_label("Most candidates").fill("2")
    page.get_by_role("button", name="Start tuning").click()
    expect(page.get_by_text("Out of candidates")).to_be_visible()

    page.get_by_role("checkbox", name="sensors[s11].std").check()
    page.get_by_role("checkbox", name="model.rho").check()
    browser.allow("status of 422")
    page.get_by_role("button", name="Start tuning").click()
    expect(page.get_by_text("overlaps")).to_be_in_viewport()

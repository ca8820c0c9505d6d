"""The tab that says where to add sensors."""

from tests.support.browser import MARKUP, expect
from tests.support.cases import LINE, lorenz96_spec, lorenz96_twin

CHART = "Fall in variance"


def test_the_ring_shows_the_services_advice_and_errors_stand_at_their_field(api, browser):
    experiment = api.create(lorenz96_spec(5, type="eakf", localization={"radius": 8}))
    experiment.send(lorenz96_twin(3, 5)[1], wait=60)
    page = browser.open_tab(experiment.id, "placement")
    browser.traces(CHART)
    page.get_by_label("Sensors to add").fill("2")
    page.get_by_label("Read after").fill("0.2")
    page.keyboard.press("Enter")
    expect(page.get_by_text("With 2 sensors more")).to_be_visible()

    advice = api.post(f"{experiment.path}/placement", json={"count": 2, "lead": 0.2}).json()
    ranking, present, best = browser.traces(CHART)
    falls = {each["index"]: each["fall"] for each in advice["ranking"]}
    assert dict(zip(ranking["x"], ranking["y"], strict=True)) == falls
    assert present["x"] == [0, 8, 16, 24, 32]
    assert best["x"] == [each["index"] for each in advice["best"]["candidates"]]
    worths = page.get_by_role("region", name="Present sensors").locator("td:first-child")
    expect(worths).to_have_text([sensor["id"] for sensor in advice["sensors"]])

    browser.allow("status of 422")
    page.get_by_label("Target").fill("nowhere")
    page.keyboard.press("Enter")
    expect(page.locator(".field", has_text="Target")).to_contain_text("no variable 'nowhere'")


def test_a_map_before_any_reading_keeps_names_as_text(api, browser):
    points = [{"name": "a", "x": 0, "y": 0}, {"name": MARKUP, "x": 3, "y": 4}]
    sensors = [{"id": MARKUP, "variable": "a", "std": 0.5}]
    experiment = api.create({"model": LINE["model"] | {"points": points}, "sensors": sensors})
    page = browser.open_tab(experiment.id, "placement")
    *_, best = browser.traces(CHART)
    assert (best["x"], best["y"]) == ([3], [4])
    for table in ("Best together", "Present sensors"):
        expect(page.get_by_role("region", name=table).locator("td").first).to_have_text(MARKUP)

    unstarted = page.get_by_text("“Read after” has no effect")
    expect(unstarted).to_be_visible()
    experiment.send({"time": 70, "values": [1]}, wait=60)
    page.get_by_label("Read after").fill("7")
    page.keyboard.press("Enter")
    expect(page.locator(".stats")).to_contain_text("Read at77")
    expect(unstarted).to_be_hidden()

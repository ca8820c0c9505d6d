"""The list, the examples, creating, uploading and deleting."""

from pathlib import Path

import pytest

from tests.support.browser import MARKUP, expect
from tests.support.cases import LINE, NILE, line_records
from tests.support.tiers import long

DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    dispatchEvent(new DragEvent("drop", { dataTransfer }));
}"""


def test_the_list_follows_an_experiments_health(api, browser):
    experiment = api.create(LINE)
    row = browser.open(f"?search={experiment.id}").get_by_role("row").last
    expect(row).to_contain_text("No readings")
    experiment.send(line_records([1]))
    expect(row).to_contain_text("Healthy")
    experiment.send({"time": 2, "values": [1000, 1000, 1000]})
    expect(row.locator(".badge.bad, .badge.warn")).to_be_visible()


def test_creating_uploading_and_deleting(api, browser):
    browser.allow("status of 422")
    page = browser.open("new")
    page.get_by_label("Places on a map").check()
    page.get_by_label("Name", exact=True).first.fill("from-the-page")
    error = page.get_by_role("group", name="Sensor 2").get_by_label("Error (std)")
    error.fill("-1")
    error.press("Enter")
    expect(error).to_have_accessible_description("Should be greater than 0, not -1")
    expect(error).to_be_focused()
    error.fill("0.4")
    error.press("Enter")
    expect(page.get_by_text("Waiting for the first analysis")).to_be_visible()
    experiment = api.experiment("from-the-page")
    assert experiment.get()["spec"]["sensors"][1]["std"] == 0.4

    page.evaluate(DROP, [MARKUP, "Date;brest;<b>south\n03.02.2024 10:00;8,5;9,5\n"])
    expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()
    expect(page.get_by_label("Date order")).to_have_attribute("aria-invalid", "true")
    page.get_by_label("Date order").select_option("dmy")
    page.get_by_role("combobox", name="Sensor for <b>south").fill("lor")
    page.keyboard.press("Enter")
    send = page.get_by_role("button", name="Send 2 readings")
    expect(send).to_be_visible()
    assert experiment.get("/observations")["observations"] == []
    send.press("Enter")
    expect(page.get_by_text("2 readings stored.")).to_be_visible()
    assert experiment.get("/observations")["observations"] == [
        {"time": "2024-02-03T10:00:00Z", "sensor": "brest", "value": 8.5},
        {"time": "2024-02-03T10:00:00Z", "sensor": "lorient", "value": 9.5},
    ]

    page.get_by_role("button", name="Delete").press("Enter")
    page.keyboard.press("Escape")
    assert api.get(experiment.path).status_code == 200
    page.get_by_role("button", name="Delete").press("Enter")
    page.get_by_role("dialog").get_by_role("button", name="Delete").press("Enter")
    expect(page.get_by_role("heading", name="Experiments")).to_be_visible()
    assert api.get(experiment.path).status_code == 404


def test_the_templates_are_accepted_and_the_nile_is_the_examples(api, browser):
    page = browser.open("nowhere")
    specs = page.evaluate(
        "import('./dashboard/create/templates.js').then((m) => m.TEMPLATES.map((t) => t.spec))"
    )
    assert len([api.create(spec, id=None) for spec in specs]) == 5
    flows = page.evaluate("import('./dashboard/examples/nile.js').then((m) => m.NILE_FLOW)")
    rows = (Path(__file__).parents[2] / "examples/nile.csv").read_text().split()[1:]
    assert flows == [float(row.split(",")[1]) for row in rows]


def test_a_file_dropped_on_the_list_goes_to_the_experiment_chosen(api, browser):
    api.create(LINE)
    experiment = api.create(NILE)
    page = browser.open()
    expect(page.get_by_role("row").last).to_be_visible()
    page.evaluate(DROP, ["flows.csv", "time,volume\n1871,1120\n1872,1160\n"])
    page.get_by_role("dialog").get_by_role("combobox").fill(experiment.id)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Preview").press("Enter")
    page.get_by_role("button", name="Send 2 readings").press("Enter")
    expect(page.get_by_text("2 readings stored.")).to_be_visible()
    assert [each["value"] for each in experiment.get("/observations")["observations"]] == [
        1120,
        1160,
    ]


def test_the_list_turns_pages(api, browser):
    made = [api.create(NILE, id=f"paged-{number:02}") for number in range(52)]
    page = browser.open("?search=paged-")
    names = page.get_by_role("row").get_by_role("link")
    expect(names).to_have_text([each.id for each in made[:50]])
    page.get_by_role("button", name="Next").press("Enter")
    expect(names).to_have_text(["paged-50", "paged-51"])
    page.get_by_role("button", name="Previous").press("Enter")
    expect(page.get_by_text("1\N{EN DASH}50 of 52")).to_be_visible()
    for each in made:
        api.delete(each.path)


@pytest.mark.long
def test_an_example_pauses_and_resumes_with_no_reading_lost(api, browser):
    page = browser.open("examples")
    page.get_by_role("region", name="Read the Nile").get_by_role("button").click()
    page.get_by_role("button", name="Pause readings").press("Enter")
    resume = page.get_by_role("button", name="Resume readings")
    expect(resume).to_be_focused()
    experiment = api.experiment("example-nile")
    sent = experiment.get("/observations")["observations"]
    page.wait_for_timeout(1000)
    assert experiment.get("/observations")["observations"] == sent
    resume.press("Enter")
    expect(page.locator(".facts")).to_contain_text("100 cycles")
    times = [each["time"] for each in experiment.get("/observations")["observations"]]
    assert times == list(range(1871, 1971))


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("Track chaos", "lorenz96"),
        long("Map a field", "temperature"),
        long("Keep two", "double-well"),
    ],
)
def test_an_example_starts_with_one_click_and_goes_on(browser, title, name):
    page = browser.open("examples")
    page.get_by_role("region", name=title).get_by_role("button").click()
    expect(page.get_by_role("button", name="Pause readings")).to_be_visible()
    browser.open_tab(f"example-{name}")
    browser.traces(
        "Estimate",
        lambda traces: any(t.get("name") == "Truth" and len(t["x"]) > 26 for t in traces),
    )

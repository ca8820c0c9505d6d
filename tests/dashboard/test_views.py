"""The Space, Distribution, Health and Compare tabs, in Chromium."""

import re
from pathlib import Path

import numpy as np
import pytest

import assimilo_core
from assimilo_core import simulate
from assimilo_core.filters import FILTERS
from tests.support import large
from tests.support.browser import MARKUP, PHONE, Browser, expect
from tests.support.cases import LINE, NILE, line_records

RING = {
    "model": {"type": "lorenz96", "size": 12},
    "filter": {"type": "clustered", "members": 30},
    "sensors": [{"id": f"{MARKUP}{i}", "variable": i, "std": 0.5} for i in range(0, 12, 2)],
    "initial": {"time": 0},
}
TRUTHS = [{"id": f"truth:{i}", "variable": i, "std": 1, "evaluate_only": True} for i in range(12)]
PLACES = [(MARKUP, 48.4, -4.4), ("b", 48.0, -4.2), ("c", 47.6, -2.8)]
STATIONS = {
    "model": LINE["model"]
    | {"points": [{"name": n, "lat": lat, "lon": lon} for n, lat, lon in PLACES]},
    "sensors": [{"id": MARKUP, "variable": MARKUP, "std": 0.5}],
    "time_unit": "1h",
}


@pytest.fixture(scope="module")
def shared_browser(chromium, server):
    with Browser(chromium, server.url) as shared:
        yield shared


@pytest.fixture
def browser(shared_browser):
    """One page for all, as loading Plotly takes longer than most of these tests."""
    expect(shared_browser.open("nowhere").locator(".tabs")).to_have_count(0)
    return shared_browser


@pytest.fixture(scope="module")
def twin(api):
    moments = list(simulate(RING, [round(0.05 * n, 2) for n in range(1, 301)], seed=1))
    experiment = api.create(RING, sensors=RING["sensors"] + TRUTHS)
    experiment.send([m.record | {"values": [*m.record["values"], *m.truth]} for m in moments])
    return experiment, experiment.analyses(), moments[-1]


def hourly(experiment, hours):
    records = [{"time": f"2024-01-01T{hour:02}:00:00Z", "values": [hour]} for hour in hours]
    return experiment.send(records, wait=30)["analysis"]


def named(traces):
    return {trace.get("name"): trace for trace in traces}


def press(page, button):
    page.get_by_role("button", name=button, exact=True).press("Enter")


def test_a_ring_is_drawn_through_time_and_zooming_brings_the_detail(twin, browser):
    experiment, analyses, _ = twin
    page = browser.open_tab(experiment.id, "space")
    for label, key in (("Mean by", "mean"), ("Uncertainty by", "std")):
        cells, sensors = browser.traces(label)
        np.testing.assert_allclose(np.transpose(cells["z"]), [a[key] for a in analyses[100:]], 1e-6)
        assert sensors["y"] == list(range(0, 12, 2))
    page.get_by_label("Period").press("End")
    expect(page.get_by_text("One in 3 of 300 cycles is drawn")).to_be_visible()
    reset = page.get_by_role("button", name="Reset time")
    assert reset.evaluate("button => button.scrollWidth <= button.clientWidth")
    press(page, "Zoom into time")
    cells, _ = browser.traces("Mean by", lambda traces: len(traces[0]["x"]) < 100)
    assert cells["x"] == [analysis["time"] for analysis in analyses[113:187]]
    page.get_by_role("slider").press("Home")
    first = pytest.approx(analyses[0]["mean"], rel=1e-6)
    browser.traces("Section", lambda traces: named(traces)["Mean"]["y"] == first)


def test_a_map_fills_in_follows_the_newest_cycle_and_plays(api, browser):
    experiment = api.create(STATIONS)
    page = browser.open_tab(experiment.id, "space")
    expect(page.get_by_text("No analysis yet")).to_be_visible()

    def shows(analysis):
        for label, key in (("Mean on", "mean"), ("Uncertainty on", "std")):
            expected = pytest.approx(analysis[key], rel=1e-6)
            found = browser.traces(label, lambda t, e=expected: t[0]["marker"]["color"] == e)
        return found

    first = hourly(experiment, [1])
    points, sensors = shows(first)
    assert list(zip(points["y"], points["x"], strict=True)) == [place[1:] for place in PLACES]
    assert (sensors["y"], sensors["x"]) == ([48.4], [-4.4])
    page.evaluate(
        "Plotly.Fx.hover(document.querySelector('.chart'), [{curveNumber: 1, pointNumber: 0}])"
    )
    expect(page.locator(".hovertext")).to_contain_text(f"Sensor {MARKUP}")
    last = hourly(experiment, [2, 3])
    shows(last)
    expect(page.get_by_text("Newest: cycle 3")).to_be_visible()
    page.get_by_role("slider").press("Home")
    shows(first)
    expect(page.get_by_text("Cycle 1, at 2024-01-01 01:00 UTC")).to_be_visible()
    press(page, "Play")
    shows(last)


def test_the_ocean_has_a_map_for_each_layer(api, browser):
    spec = {
        "model": {"type": "qg_two_layer", "size": 8},
        "filter": {"type": "eakf", "members": 4},
        "sensors": [{"id": "buoy", "position": {"x": 1, "y": 2}, "std": 0.5}],
        "initial": {"mean": 0, "std": 1},
    }
    experiment = api.create(spec)
    analysis = experiment.send({"time": 0, "values": [1]}, wait=60)["analysis"]
    upper, lower = np.reshape(analysis["mean"], (2, 8, 8))
    page = browser.open_tab(experiment.id, "space")
    _, sensors = browser.traces("Mean on", lambda traces: np.allclose(traces[0]["z"], upper))
    assert (sensors["x"], sensors["y"]) == ([1], [2])
    page.get_by_label("Layer").press("ArrowDown")
    browser.traces("Mean on", lambda traces: np.allclose(traces[0]["z"], lower))


def test_variables_without_places_have_panels_that_zoom_by_dragging_over_dates(api, browser):
    model = {"type": "linear", "transition": [[1]], "noise_covariance": [[1]], "variables": ["<b>"]}
    sensors = [{"id": "a", "variable": 0, "std": 1}]
    initial = {"mean": 0, "std": 1}
    experiment = api.create({"model": model}, sensors=sensors, time_unit="1h", initial=initial)
    last = hourly(experiment, range(21))
    page = browser.open_tab(experiment.id, "space")
    assert named(browser.traces("Every variable"))["Mean"]["y"][-1] == last["mean"][0]
    expect(page.locator(".ytitle")).to_have_text("<b>")
    box = page.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.225 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.525 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    close = browser.traces("Every variable", lambda traces: len(traces[0]["x"]) < 21)
    assert close[0]["x"] == [f"2024-01-01T{hour:02}:00:00Z" for hour in range(5, 11)]


def test_a_distribution_marks_the_truth_and_the_reading(twin, browser):
    experiment, _, last = twin
    page = browser.open_tab(experiment.id, "distribution")
    browser.traces("Distribution")
    page.get_by_role("combobox", name="Variable").fill("x4")
    page.keyboard.press("Enter")
    found = browser.traces("Distribution", lambda t: named(t)["Truth"]["x"][0] == last.truth[4])
    assert named(found)["Reading"]["x"][0] == last.record["values"][2]
    bars, full = found[0], experiment.get("/distribution", variable="x4")["ensemble"]
    assert np.multiply(bars["y"], bars["width"]) == pytest.approx(full["shares"])


def test_a_kalman_filter_shows_its_gaussian_and_tells_of_a_wild_reading(api, browser):
    experiment = api.create(STATIONS, quality={"max": 100})
    analysis = hourly(experiment, [1])
    page = browser.open_tab(experiment.id, "distribution")
    curve = named(browser.traces("Distribution"))["Gaussian"]
    assert np.trapezoid(curve["y"], curve["x"]) == pytest.approx(1, abs=1e-3)
    assert curve["x"][np.argmax(curve["y"])] == analysis["mean"][0]
    expect(page.locator(".xtitle")).to_have_text(MARKUP)
    experiment.send({"time": "2024-01-01T02:00:00Z", "values": [9999]})
    expect(page.get_by_text(f"{MARKUP} read 9999 (out of range)")).to_be_visible()


def test_health_draws_the_diagnostics_and_finds_a_sensor(twin, browser):
    experiment, analyses, _ = twin
    page = browser.open_tab(experiment.id, "health")
    for label, name, key in (
        ("Innovations", "RMS", "innovation_rms"),
        ("Spread", "Spread", "spread"),
        ("Effective size", "Effective size", "effective_size"),
        ("Adjustment", "Adjusted", "adjusted_share"),
    ):
        expected = [analysis["diagnostics"][key] for analysis in analyses[100:]]
        assert named(browser.traces(label))[name]["y"] == expected
    assert "Error against truth" in named(browser.traces("Spread"))
    scores, bars = experiment.get("/scores", last=200), browser.traces("Rank histogram")
    assert [b["customdata"] for b in bars] == [scores["reading_ranks"], scores["truth"]["ranks"]]
    expect(page.get_by_text("Nothing looks wrong")).to_be_visible()
    expect(page.locator("tbody tr")).to_have_count(6)
    page.get_by_label("Find a sensor").fill("%{Y}10")
    expect(page.locator("tbody .name")).to_have_text([f"{MARKUP}10"])


def test_health_says_what_is_wrong_and_what_to_try(api, browser):
    experiment = api.create(LINE)
    records = [{"time": t, "values": [30 * (-1) ** t, 0.1 * t, 1]} for t in range(40)]
    experiment.send(records, wait=30)
    page = browser.open_tab(experiment.id, "health")
    lost = page.get_by_role("alert").filter(has_text="The filter lost track")
    expect(lost).to_contain_text("Try inflation.self_tuning")
    expect(page.get_by_text("1 sensor is stuck on one value")).to_be_visible()
    expect(page.locator("tbody tr").filter(has_text="stuck").locator(".name")).to_have_text("d")


def test_the_page_knows_every_warning(browser):
    page = browser.open("nowhere")
    sources = "".join(p.read_text() for p in Path(assimilo_core.__file__).parent.rglob("*.py"))
    advice = page.evaluate("import('./dashboard/tabs/health/findings.js').then(m => m.WARNINGS)")
    assert set(advice) == set(re.findall(r'\.warn\(\s*"(\w+)"', sources))


def test_the_fork_form_offers_every_filter_with_its_own_settings(twin, browser):
    page = browser.open_tab(twin[0].id, "compare")
    choice = page.get_by_label("Filter", exact=True)
    expect(choice.get_by_role("option")).to_have_count(len(FILTERS))
    for name, shown in (("kalman", 0), ("etkf", 2), ("letkf", 3)):
        choice.select_option(name)
        expect(page.locator("form input[type=number]:visible")).to_have_count(shown)


def test_a_fork_is_made_by_keyboard_and_scored_beside_its_origin(api, twin, browser):
    experiment, analyses, _ = twin
    page = browser.open_tab(experiment.id, "compare")
    browser.allow("status of 422")
    page.get_by_label("Filter", exact=True).press_sequentially("boot")
    members = page.get_by_label("Members")
    members.fill("1")
    members.press("Enter")
    expect(members).to_have_attribute("aria-invalid", "true")
    members.fill("5")
    members.press("Enter")
    fork = api.experiment(f"{experiment.id}-fork")
    expect(page.get_by_role("heading", name=fork.id)).to_be_visible()
    assert fork.get()["spec"]["filter"].items() >= {"type": "bootstrap", "members": 5}.items()
    for name, own in ((fork.id, fork.analyses()), (experiment.id, analyses)):
        expected = [analysis["mean"][0] for analysis in own[100:]]
        chart = page.get_by_role("img", name=f"Estimate of {name}", exact=True)
        page.wait_for_function(
            "([chart, y]) => String(chart.data?.find(t => t.name === 'Mean').y) === String(y)",
            arg=[chart.element_handle(), expected],
        )
    error = experiment.get("/scores", last=200)["means"]["error"]
    row = page.get_by_role("row").filter(has_text="Error against truth")
    expect(row.locator(".better")).to_have_text(f"✓ {error:.4g}")


def test_experiments_are_compared_over_what_they_share_or_not_at_all(api, browser):
    ahead, behind, other = api.create(LINE), api.create(LINE), api.create(NILE)
    ahead.send(line_records([1, 2, 3, 4]), wait=30)
    behind.send(line_records([2, 3]), wait=30)
    page = browser.open_tab(ahead.id, "compare")
    page.get_by_label("Experiment", exact=True).select_option(behind.id)
    press(page, "Compare")
    browser.traces("Errors", lambda traces: [t["x"] for t in traces] == [[2, 3]] * 2)
    behind.send(line_records([4]))
    browser.traces("Errors", lambda traces: [t["x"] for t in traces] == [[2, 3, 4]] * 2)
    browser.open_tab(ahead.id, f"compare?with={other.id}")
    expect(page.get_by_text("they share no variable")).to_be_visible()


def test_every_view_fits_a_phone_in_the_dark(twin, chromium, server):
    name = twin[0].id
    with Browser(chromium, server.url, color_scheme="dark", **PHONE) as phone:
        for tab, label in (
            ("space", "Section"),
            ("distribution", "Distribution"),
            ("health", "Rank histogram"),
            (f"compare?with={name}", "Rank histograms"),
        ):
            page = phone.open_tab(name, tab)
            phone.traces(label)
            assert not phone.overflows(), tab
            paper = page.locator(".chart").last.evaluate(
                "c => c.layout.template.layout.paper_bgcolor"
            )
            assert int(paper[1:3], 16) < 64


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("make", [large.long_history, large.wide_state])
def test_large_experiments_send_little(api, browser, make):
    experiment, page, answers = make(api), browser.page, []
    page.on(
        "response", lambda answer: f"{experiment.path}/" in answer.url and answers.append(answer)
    )
    is_long = make is large.long_history
    for tab, label in (
        ("space?cycles=all", "Every variable" if is_long else "Mean by"),
        ("distribution?", "Distribution"),
        ("health?cycles=all", "Spread"),
        (f"compare?cycles=all&with={experiment.id}", "Errors"),
    ):
        browser.open_tab(experiment.id, tab)
        traces = browser.traces(label)
        assert max(len(trace["x"]) for trace in traces) <= 1000
        assert max(np.size(trace.get("z", 0)) for trace in traces) <= 50_000
    assert len(answers) >= 10
    assert max(int(answer.headers["content-length"]) for answer in answers) < 1_000_000
    series = experiment.get("/series")
    assert series["cycle"][-1] == experiment.get()["cycles"]
    if is_long:
        [readings] = series["variables"][0]["readings"]
        pairs = zip(readings["time"], readings["verdict"], strict=True)
        assert [time for time, verdict in pairs if verdict != "used"] == large.SPIKES
    expect(browser.open("nowhere").locator(".tabs")).to_have_count(0)
    api.delete(experiment.path)

"""What every view stands on: the files, the policy and the chart wrapper."""

from tests.support.browser import MARKUP, expect
from tests.support.cases import LINE, line_records

DRAW_EVERY_KIND = """async (name) => {
    const { chart } = await import("./dashboard/chart.js");
    const [x, y] = [[1, 2], [3, 4]];
    const kinds = [
        [{ x, y, name, text: [name, name], hovertemplate: "%{text}" },
         { x, y: x, fill: "tonexty", fillcolor: "var(--band-1)", name: "band" }],
        [{ type: "heatmap", z: [x, y], colorbar: { title: { text: name } } }],
        [{ x, y, mode: "markers+text", text: [name, "b"], marker: { color: y, showscale: true } }],
        [{ type: "bar", x: [name, "b"], y }],
    ];
    for (const traces of kinds) {
        const plot = chart("Trial");
        document.body.append(plot);
        await plot.draw(traces, { yaxis: { title: { text: name } } });
        Plotly.Fx.hover(plot, [{ curveNumber: 0, pointNumber: traces[0].z ? [0, 0] : 0 }]);
    }
}"""


def test_every_kind_of_chart_draws_under_the_policy_with_names_as_written(browser):
    page = browser.open("nowhere")
    page.evaluate(DRAW_EVERY_KIND, MARKUP)
    for label in (".legendtext", ".cbtitle text", ".textpoint text", ".ytitle", ".hovertext text"):
        expect(page.locator(label).first).to_contain_text(MARKUP)
    expect(page.locator(".chart").last.locator(".xtick").first).to_have_text(MARKUP)
    expect(page.locator(".hm image")).to_be_visible()


def test_new_readings_are_drawn(api, browser):
    experiment = api.create(LINE)
    experiment.send(line_records([1, 2]), wait=30)
    browser.open_tab(experiment.id)
    browser.traces("Estimate", lambda traces: traces[0]["x"] == [1, 2])
    experiment.send(line_records([3]))
    browser.traces("Estimate", lambda traces: traces[0]["x"] == [1, 2, 3])

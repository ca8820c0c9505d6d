"""What every view stands on: the files, the policy and the chart wrapper."""

from tests.support.browser import MARKUP, expect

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
# The rests that follow runs of the given lengths, on a clock that only the runs move.
RESTS = """async (lengths) => {
    const { paced } = await import("./dashboard/pacing.js");
    const [rests, later] = [[], setTimeout];
    let now = 0;
    performance.now = () => now;
    window.setTimeout = (wake, rest) => rests.push(rest) && later(wake);
    const request = paced(() => (now += lengths.shift()), 100, new AbortController().signal);
    while (lengths.length) await request();
    return rests;
}"""


def test_every_kind_of_chart_draws_under_the_policy_with_names_as_written(browser):
    page = browser.open("nowhere")
    page.evaluate(DRAW_EVERY_KIND, MARKUP)
    for label in (".legendtext", ".cbtitle text", ".textpoint text", ".ytitle", ".hovertext text"):
        expect(page.locator(label).first).to_contain_text(MARKUP)
    expect(page.locator(".chart").last.locator(".xtick").first).to_have_text(MARKUP)
    expect(page.locator(".hm image")).to_be_visible()


def test_files_are_compressed_cacheable_and_under_the_policy(api):
    policy = api.get("/").headers["content-security-policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy
    library = api.get("/dashboard/plotly.min.js")
    assert library.num_bytes_downloaded < len(library.content) / 3
    again = api.get("/dashboard/plotly.min.js", headers={"If-None-Match": library.headers["etag"]})
    assert again.status_code == 304
    assert api.get("/dashboard/assets.py").status_code == 404


def test_one_slow_run_earns_no_long_rest_but_two_do(browser):
    assert browser.open("nowhere").evaluate(RESTS, [9000, 10, 400, 500]) == [100, 100, 100, 800]

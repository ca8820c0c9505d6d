"""Remake the README's picture of the dashboard: `python -m scripts.screenshot [URL]`."""

import sys
import tempfile
from pathlib import Path

from PIL import Image

from tests.support.browser import Browser, launch_chromium
from tests.support.processes import Server

PICTURE = Path(__file__).parents[1] / "docs" / "dashboard.png"
SHOWN = {"Rejected", "Forecast"}


def photograph(url: str) -> None:
    size = {"width": 1100, "height": 916}
    with launch_chromium() as chromium, Browser(chromium, url, viewport=size) as browser:
        page = browser.open("examples")
        page.get_by_role("region", name="Track chaos").get_by_role("button").click()
        browser.traces("Estimate", lambda traces: len(traces[0]["x"]) >= 100)
        browser.traces("Estimate", lambda traces: {each.get("name") for each in traces} >= SHOWN)
        page.mouse.move(0, 0)
        page.screenshot(path=PICTURE)
    Image.open(PICTURE).convert("RGB").quantize(256).save(PICTURE, optimize=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        photograph(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
            photograph(server.url)

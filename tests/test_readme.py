"""The README's first screen, run as it is written."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_its_curl_commands_give_the_analysis_that_it_quotes(server):
    if not shutil.which("curl"):
        pytest.skip("curl is not on PATH")
    readme = (ROOT / "README.md").read_text()
    for command in re.findall(r"^curl .*", readme, re.MULTILINE):
        here = command.replace("localhost:8000", server.url) + " --noproxy '*'"
        answer = subprocess.run(here, shell=True, cwd=ROOT, capture_output=True, check=True).stdout
    analysis = json.loads(answer)["analysis"]
    assert f"`mean` of {analysis['mean'][0]:.2f} °C" in readme
    assert f"`std` of {analysis['std'][0]:.2f}" in readme


def test_the_nile_example(api):
    experiment = api.create(json.loads((ROOT / "examples/nile.json").read_text()))
    analysis = experiment.send((ROOT / "examples/nile.csv").read_bytes(), wait=60)["analysis"]
    assert analysis["diagnostics"]["total_log_likelihood"] == pytest.approx(-641.585578, abs=1e-6)


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            assert not anchor or anchor in anchors(target), (page.name, path, anchor)

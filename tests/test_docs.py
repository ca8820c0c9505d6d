"""The README and the tutorial, run as they are written. tests/setup/ runs their installs."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import clean_environment

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text()


@pytest.fixture
def shell(server, tmp_path):
    """Runs commands beside a copy of the examples, against the test's server."""
    if not shutil.which("curl"):
        pytest.skip("curl is not on PATH")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = clean_environment(url=server.url) | {"PATH": path, "no_proxy": "*"}

    def run(commands):
        script = commands.replace("localhost:8000", server.url).replace("curl ", "curl --fail ")
        result = subprocess.run(
            ["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, (commands, result.stderr)
        return result.stdout

    return run


def test_the_readmes_curl_commands_give_the_analysis_that_it_quotes(shell):
    answers = [shell(command) for command in re.findall(r"^curl .*", README, re.MULTILINE)]
    analysis = json.loads(answers[-1])["analysis"]
    assert f"`mean` of {analysis['mean'][0]:.2f} °C" in README
    assert f"`std` of {analysis['std'][0]:.2f}" in README


def test_the_readmes_commands_for_files_write_what_it_says(shell, tmp_path):
    for command in re.findall(r"`(assimilo \w+ examples/[^`]+)`", README):
        shell(command)
    written = {path.name for path in tmp_path.glob("*.*")}
    assert written == {"epidemic-estimates.csv", "epidemic-estimates.png", "nile.yaml"}


def test_the_tutorial_prints_the_numbers_that_it_quotes(shell):
    page = (ROOT / "docs/tutorial.md").read_text()
    opening, *sections = page.split("\n## ")
    assert _commands(opening) == "assimilo serve\n", "the server fixture stands for this"
    printed = {}
    for section in sections:
        title = section.partition("\n")[0]
        printed[title] = shell(_commands(section))
        numbers = [float(number) for number in re.findall(r"\d+\.\d+", printed[title])]
        for quoted in re.findall(r"`(\d[\d.]*)`", section):
            digits = len(quoted.partition(".")[2])
            assert quoted in {f"{number:.{digits}f}" for number in numbers}, printed[title]

    table = printed["Bring your own equations"].splitlines()[-2:]
    rates = {name: float(mean) for _, name, mean, *_ in csv.reader(table)}
    assert rates == pytest.approx({"beta": 0.6, "gamma": 0.25}, abs=0.02)


def _commands(text):
    return "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))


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

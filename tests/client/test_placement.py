"""Where to measure next, from Python and the command line."""

import asyncio
import json
import re
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np
import pytest

from assimilo import AsyncClient, InvalidError
from assimilo_core import Assimilator, Frame
from assimilo_core.placement import advise
from assimilo_studies import roving
from tests.client.terminal import Terminal
from tests.support.cases import LINE, line_records

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/placement.md").read_text()


def test_both_clients_take_variables_sensors_and_positions(client):
    experiment = client.create(LINE)
    experiment.send(line_records([1]), wait=True)
    candidates = [2, "a", {"id": "sum", "weights": [1, 1, 1, 1], "std": 3}]
    options = {"positions": [(2.5, 0)], "count": 2, "lead": 1, "sensors": "a", "targets": {"c": 2}}
    advice = experiment.placement(candidates, **options)
    ranking = advice.to_dataframe()
    assert ranking["index"].to_dict() == {"c": 0, "a": 1, "sum": 2, "candidates[3]": 3}
    assert (advice.time, advice.best[0].id, list(advice.worth)) == (2, "c", ["a"])

    async def awaited():
        async with AsyncClient(client.url, "") as other:
            return await other.experiment(experiment.id).placement(candidates, **options)

    assert asyncio.run(awaited()) == advice
    with pytest.raises(InvalidError, match="candidates: has 0 entries"):
        experiment.placement([])


def test_the_manuals_commands_print_what_it_shows(server, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    terminal = Terminal(tmp_path)
    for line in re.findall(r"^assimilo (.*)", PAGE, re.MULTILINE):
        printed = terminal(line, url=server.url).stdout
    assert f"```text\n{printed}```" in PAGE
    asked = "place armor --json --position 48,-4 --target carhaix --target-lead 6 --no-worth"
    answer = json.loads(terminal(asked, url=server.url).stdout)
    assert (answer["ranking"][0]["position"], answer["sensors"]) == ({"lat": 48, "lon": -4}, [])
    assert "more than the 4" in terminal("place armor --count 5", 1, url=server.url).stderr


def test_the_manuals_rover_goes_where_the_core_would_send_it(server, client, monkeypatch):
    monkeypatch.setenv("ASSIMILO_URL", server.url)
    example = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], example)
    stored = client.experiment(example["experiment"].id).observations()
    assimilator, state = Assimilator(example["spec"]), None
    for place, (time, readings) in zip(
        example["places"], groupby(stored, itemgetter("time")), strict=True
    ):
        assert advise(example["spec"], state, {"time": time}).best.readings == [place]
        values = {reading["sensor"]: reading["value"] for reading in readings}
        rover = json.dumps({"variable": place, "std": 0.5})
        state, _ = assimilator.step(state, [Frame(time, values, {"rover": rover})])
    assert len(set(example["places"])) > 5


def errors_through_the_service(client, strategy, seed, cycles):
    experiment = client.create(roving.spec_for(seed))
    # The first cycle's time seeds the members, and the study draws them at the start.
    experiment.send({"time": roving.SETTLING, "values": {}}, wait=True)
    moments, is_advised = list(roving.moments(seed, cycles)), strategy == roving.ADVISED
    for time, _, fixed, offered, place in moments:
        if is_advised:
            place = experiment.placement(time=time, worth=False).best[0].index
        rover = {"sensor": "rover", "variable": place, "std": roving.STD, "value": offered[place]}
        records = [{"time": time, "values": fixed}, {"time": time, **rover}]
        experiment.send(records, wait=is_advised or time == moments[-1].time)
    misses = experiment.analyses().mean[1:] - [moment.truth for moment in moments]
    return np.sqrt(np.mean(misses**2, axis=1))


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_advised_rover_beats_a_random_one_through_the_service(client):
    gains = []
    for seed in range(1, 11):
        errors = {}
        for strategy in (roving.ADVISED, roving.RANDOM):
            errors[strategy] = errors_through_the_service(client, strategy, seed, 80)
            if seed <= 2:
                # In a chaotic model, one other choice would part the two for good.
                assert errors[strategy] == pytest.approx(roving.errors_with(strategy, seed, 80))
        gains.append((errors[roving.RANDOM] - errors[roving.ADVISED])[40:].mean())
        print(seed, *(each[40:].mean() for each in errors.values()), flush=True)
    assert np.mean(gains) > 2 * np.std(gains, ddof=1) / 10**0.5

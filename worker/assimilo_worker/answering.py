"""The work of each kind of task."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
import orjson

from assimilo_core import smoothing
from assimilo_core.arrays import Floats
from assimilo_core.forecasting import ForecastRequest, forecast
from assimilo_core.geometry import Position
from assimilo_core.outputs import Outputs
from assimilo_core.placement import PlacementRequest, advise, replay_latest
from assimilo_core.placement.answer import advice_view
from assimilo_core.stateless import analyze
from assimilo_core.twins import run_twin
from assimilo_core.twins.answer import TwinQuestion, as_answer
from assimilo_store.answers import Record
from assimilo_store.connection import Connection
from assimilo_store.formats import pack, unpack
from assimilo_store.replays import Replay
from assimilo_store.results import Span
from assimilo_store.tasks import Task

Item = TypeVar("Item")


def answer(connection: Connection, task: Task) -> None:
    question, arrays = unpack(task.request())
    if question["kind"] == "analyze":
        _analyze(task, question, arrays["ensemble"])
    elif question["kind"] == "twin":
        _twin(task, TwinQuestion.parse(json.loads(question["request"])))
    else:
        works = {"forecasts": _forecast, "estimates": _estimate, "placement": _place}
        work = works[question["kind"]]
        work(task, question, Replay(connection, question["token"], task.check))


def _analyze(task: Task, question: dict[str, Any], ensemble: Floats) -> None:
    update = analyze(ensemble, **json.loads(question["request"]))._asdict()
    task.write(pack({"diagnostics": update.pop("diagnostics")}, update))


def _twin(task: Task, question: TwinQuestion) -> None:
    result = run_twin(question, watch=lambda _: task.check(), tick=task.check)
    task.write(orjson.dumps(as_answer(question, result)))


def _forecast(task: Task, question: dict[str, Any], replay: Replay) -> None:
    spec, state = replay.spec, replay.newest_state()
    request = ForecastRequest.parse(json.loads(question["request"]))
    found = list(_while_wanted(task, forecast(spec, state, request, question["most_steps"])))
    arrays = {
        "times": np.array([each.time for each in found], dtype=np.float64),
        "summaries": np.array([each.summary for each in found]),
        "chances": np.array([(each.chances, each.chances_so_far) for each in found]),
    }
    task.write(pack({"from": state.time if state else spec.start}, arrays))


def _estimate(task: Task, question: dict[str, Any], replay: Replay) -> None:
    spec, span = replay.spec, Span(*map(float, question["span"]))
    positions = [Position.parse(position) for position in question["positions"]]
    outputs = Outputs(spec.model, question["variables"], positions)
    state, cycles = replay.since(span.start)
    for estimate in smoothing.estimates(
        spec, state, _while_wanted(task, cycles), outputs, question["lag"], question["most_numbers"]
    ):
        if span.holds(estimate.time):
            task.write(Record(*estimate).encoded())
        # Estimates come lazily, so the replay goes no further than the lag needs.
        if estimate.time >= span.end:
            return


def _place(task: Task, question: dict[str, Any], replay: Replay) -> None:
    spec, state, latest = replay.spec, replay.newest_state(), None
    request = PlacementRequest.parse(json.loads(question["request"]))
    if state and request.worth and request.times(spec.clock, state.time)[0] == state.time:
        # The forecast that the latest readings met is not stored.
        state, latest = replay_latest(spec, *replay.since(state.time), until=state.time)
    advice = advise(spec, state, request, latest, question["most_steps"])
    task.write(orjson.dumps(advice_view(advice, spec)))


def _while_wanted(task: Task, items: Iterable[Item]) -> Iterator[Item]:
    for item in items:
        task.check()
        yield item

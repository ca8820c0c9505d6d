"""The WebSocket."""

import json
from contextlib import ExitStack

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.support.cases import LINE, UNSTABLE, line_records


def receive(stream, count):
    return [json.loads(stream.recv(30)) for _ in range(count)]


def cycles(stream, count):
    return [message["analysis"]["cycle"] for message in receive(stream, count)]


def test_the_past_and_then_the_present(api):
    experiment = api.create(LINE)
    experiment.send(line_records(range(450)), wait=30)
    with experiment.stream("after=2") as stream:
        experiment.send(line_records(range(450, 500)))
        messages = receive(stream, 498)
    assert messages == [{"type": "analysis", "analysis": a} for a in experiment.analyses()[2:]]


def test_after_a_cycle_that_is_yet_to_come(api):
    experiment = api.create(LINE)
    with experiment.stream("after=3") as stream:
        experiment.send(line_records([1, 2, 3, 4, 5]))
        assert cycles(stream, 2) == [4, 5]
        experiment.send(line_records([3], seed=1))
        assert cycles(stream, 3) == [3, 4, 5]


def test_readings_go_in_and_are_acknowledged(api):
    experiment = api.create(LINE)
    with experiment.stream() as stream:
        stream.send(
            json.dumps({"type": "observations", "observations": line_records([1]), "id": 7})
        )
        ack, analysis = sorted(receive(stream, 2), key=lambda message: message["type"])
    counts = {"accepted": 3, "missing": 0, "duplicate": 0, "rejected": []}
    assert ack == {"type": "ack", "id": 7, **counts}
    assert [analysis["analysis"]] == api.run(LINE, line_records([1]))


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ("{", "not valid JSON"),
        (b"\xff\x01", "not UTF-8"),
        ("[]", "object"),
        ('{"type": "readings", "observations": []}', "type: "),
        ('{"type": "observations", "observations": [{"time": 1}]}', "record 0: sensor"),
    ],
)
def test_a_bad_message_is_answered_and_the_stream_goes_on(api, message, cause):
    experiment = api.create(LINE)
    with experiment.stream() as stream:
        stream.send(message)
        (answer,) = receive(stream, 1)
        assert (answer["type"], answer["problem"]["status"]) == ("error", 422)
        assert cause in answer["problem"]["detail"]
        experiment.send(line_records([1]))
        assert cycles(stream, 1) == [1]


def test_an_error_repeats_the_id_of_its_message(api):
    with api.create(LINE).stream() as stream:
        stream.send('{"type": "observations", "observations": [], "id": "y", "on_error": "no"}')
        assert receive(stream, 1)[0]["id"] == "y"


def test_everyone_hears_of_a_failure(api):
    experiment = api.create(UNSTABLE)
    with experiment.stream() as stream:
        experiment.send({"time": 9, "values": {}})
        (message,) = receive(stream, 1)
    assert message == {"type": "failure", "error": experiment.get()["error"]}
    assert experiment.get("/analyses")["error"] == message["error"]
    assert experiment.send({"time": 10, "values": {}})["status"] == "failed"


def test_a_refused_connection_gets_a_problem(api):
    for experiment, query, status in (
        (api.experiment("absent"), "", 404),
        (api.create(LINE), "after=x", 422),
    ):
        with pytest.raises(InvalidStatus) as refusal, experiment.stream(query):
            pass
        assert json.loads(refusal.value.response.body)["status"] == status


def test_deleting_the_experiment_closes_the_stream(api):
    experiment = api.create(LINE)
    with experiment.stream() as stream:
        api.delete(experiment.path)
        with pytest.raises(ConnectionClosed, match="deleted"):
            stream.recv(30)


def test_more_clients_than_redis_connections(api):
    experiment = api.create(LINE)
    with ExitStack() as stack:
        streams = [stack.enter_context(experiment.stream()) for _ in range(120)]
        experiment.send(line_records([1, 2]))
        assert all(cycles(stream, 2) == [1, 2] for stream in streams)

"""States and analyses that take many chunks, shown with chunks of 200 bytes."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from assimilo_core.batch import Tally
from assimilo_store import bulk, parts, records, staging
from assimilo_store.bulk import Wanted
from assimilo_store.errors import FencedError, UnavailableError
from assimilo_store.formats import encode_analysis, encode_state
from assimilo_store.keys import key
from assimilo_store.parts import Part
from assimilo_store.readings import BacklogError, terms_of
from assimilo_store.results import ALL_TIMES
from assimilo_store.snapshots import load_state
from tests.support.cases import line_records, lorenz96_spec

SPEC = lorenz96_spec(members=10)
CHOSEN = [39, 3, 4, 5, 6, 20, 20, 0]


def readings(times):
    return [{"time": time, "values": [time] * len(SPEC["sensors"])} for time in times]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(records, "CHUNK_BYTES", 200)
    monkeypatch.setattr(bulk, "LARGE_BYTES", 200)
    monkeypatch.setattr(bulk, "STEP_BYTES", 100)
    monkeypatch.setattr(bulk, "STEP_RANGES", 3)


@pytest.fixture
def lease(bench):
    bench.create(**SPEC)
    bench.append(readings([0.25, 0.5, 0.75]))
    return bench.a.claim(bench.token)


def chunk_keys(bench):
    names = [name.decode().split(":", 3)[-1] for name in bench.contents()]
    return sorted(name for name in names if name.startswith(("snapshot:", "bulk", "staged")))


def interrupt(monkeypatch, batch, event):
    """Have `event` happen just before that batch of chunks is sent."""
    send, sent = staging.Staging._send, []

    def counted(self):
        sent.append(None)
        if len(sent) == batch:
            event()
        send(self)

    monkeypatch.setattr(staging.Staging, "_send", counted)
    return sent


def crash():
    raise KeyboardInterrupt


@given(st.lists(st.integers(0, 70), max_size=5), st.integers(0, 500))
def test_a_record_comes_back_from_its_chunks(sizes, padding):
    arrays = {str(i): np.arange(2.0 * size).reshape(size, 2) + i for i, size in enumerate(sizes)}
    header = {"padding": "x" * padding}
    chunks = list(map(bytes, records.in_chunks(records.pieces(header, arrays))))
    assert b"".join(chunks) == records.pack(header, arrays)
    assert all(len(chunk) == 200 for chunk in chunks[:-1])
    found = records.unpack_chunks(iter(chunks))[1]
    np.testing.assert_equal(found, arrays)
    assert all(array.flags.owndata for array in found.values())


def test_what_was_committed_comes_back_whole_and_by_slice(bench, lease):
    progress, results = bench.progress(lease), bench.store.results
    lease.commit(progress)
    assert all(bench.client.ttl(name) == -1 for name in bench.contents())
    assert encode_state(lease.load(progress.snapshots[0], bench.spec)) == encode_state(progress.end)
    assert bench.run(results.state(bench.experiment)) == encode_state(progress.end)
    entries = bench.analyses()
    assert all(entry.is_stub for entry in entries)
    found = [encode_analysis(entry.analysis) for entry in entries]
    assert found == list(map(encode_analysis, progress.analyses))

    summary, belief = progress.analyses[-1].summary[:, CHOSEN], progress.end.belief
    (newest,) = bench.run(results.newest(bench.experiment, 1, Wanted(CHOSEN, readings=False)))
    np.testing.assert_array_equal(newest.analysis.summary, summary)
    (excerpt,) = bench.run(bench.store.excerpts.of_cycles(bench.experiment, [3], CHOSEN))
    np.testing.assert_array_equal(excerpt.summary, summary)
    part = bench.run(results.of_state(bench.experiment, lambda stored: stored.ensemble(CHOSEN)))
    np.testing.assert_array_equal(part.members, belief.members[CHOSEN])
    np.testing.assert_array_equal(
        part.weights[part.clusters], belief.weights[belief.clusters[CHOSEN]]
    )


def test_a_page_counts_the_bulk(bench, lease, monkeypatch):
    lease.commit(bench.progress(lease))
    results, experiment = bench.store.results, bench.experiment
    room = 3 * len(bench.analyses()[0].encoded) + 100
    assert len(bench.run(results.since(experiment, 0, 10, room))) == 1
    assert len(bench.run(results.since(experiment, 0, 10, room, wanted=Wanted([], False)))) == 3

    async def times():
        return [
            [entry.time for entry in page] async for page in results.pages(experiment, ALL_TIMES)
        ]

    monkeypatch.setattr("assimilo_store.results._RANGE_BYTES", room)
    assert bench.run(times()) == [[0.25], [0.5], [0.75]]


def test_a_replay_revises_only_what_changed_and_frees_the_rest(bench, lease):
    lease.commit(bench.progress(lease))
    before = bench.analyses()
    bench.withdraw(0.5)
    lease.commit(progress := bench.progress(lease))
    after = bench.analyses()
    assert after[0].revision == before[0].revision
    assert after[1].revision > before[2].revision
    np.testing.assert_array_equal(after[1].analysis.summary, progress.analyses[1].summary)
    head = f"snapshot:{progress.snapshots[0].name}"
    assert chunk_keys(bench) == ["bulk:0.25", "bulk:0.75", "bulks", head]
    # A reader that began before the replay gets nothing, rather than parts of two versions.
    stale = before[2].revision, before[2].encoded, bulk.WHOLE
    assert bench.run(bulk.fill(bench.store._connection, bench.token, *stale)) is None


def test_a_reader_starts_again_when_its_snapshot_is_replaced(bench, lease):
    lease.commit(first := bench.progress(lease))
    bench.append(readings([1]))
    second, seen = bench.progress(lease), []

    async def read(stored):
        seen.append(stored.snapshot.cycle)
        if len(seen) == 1:
            lease.commit(second)
        return await stored.rows("members")

    members = bench.run(bench.store.results.of_state(bench.experiment, read))
    np.testing.assert_array_equal(members, second.end.belief.members)
    assert seen == [3, 4]
    assert load_state(bench.a._connection, bench.token, first.snapshots[0], bench.spec) is None


def test_retention_and_deletion_free_the_bulk(bench, lease):
    progress = bench.progress(lease)
    progress.horizon = progress.snapshots[0]
    lease.commit(progress)
    assert chunk_keys(bench) == [f"snapshot:{progress.horizon.name}"]
    bench.append(readings([1, 2, 3, 4, 5, 6]))
    lease.commit(bench.progress(lease))
    assert "bulk:6.0" in chunk_keys(bench)
    bench.run(bench.store.experiments.delete(bench.token))
    assert bench.contents() == {}


@pytest.mark.parametrize("batch", [3, 11], ids=["within an analysis", "within the snapshot"])
@pytest.mark.parametrize("end", ["swept", "released", "deleted"])
def test_a_commit_that_breaks_off_leaves_no_chunk(bench, lease, monkeypatch, batch, end):
    interrupt(monkeypatch, batch, crash)
    with pytest.raises(KeyboardInterrupt):
        lease.commit(bench.progress(lease))
    assert any(name.startswith("snapshot:") for name in chunk_keys(bench)) == (batch == 11)
    assert "staged" in chunk_keys(bench)
    assert bench.analyses() == []
    if end == "swept":
        bench.lose_worker()
    elif end == "released":
        lease.release()
    else:
        bench.run(bench.store.experiments.delete(bench.token))
    assert chunk_keys(bench) == []


@pytest.mark.parametrize("batch", [1, 3, 11])
def test_a_worker_that_loses_its_lease_stops_at_its_next_batch(bench, lease, monkeypatch, batch):
    sent = interrupt(monkeypatch, batch, bench.lose_worker)
    with pytest.raises(FencedError):
        lease.commit(bench.progress(lease))
    assert (len(sent), chunk_keys(bench), bench.analyses()) == (batch, [], [])


@pytest.mark.parametrize(("batch", "pattern"), [(2, "*:staged:*"), (11, "*:snapshot:*")])
def test_chunks_that_expired_meanwhile_are_not_adopted(bench, lease, monkeypatch, batch, pattern):
    interrupt(monkeypatch, batch, lambda: bench.client.delete(*bench.client.keys(pattern)))
    with pytest.raises(FencedError):
        lease.commit(bench.progress(lease))
    assert (chunk_keys(bench), bench.analyses()) == ([], [])


def test_a_redis_that_fills_up_gets_the_room_back(bench, lease, monkeypatch):
    interrupt(monkeypatch, 11, lambda: bench.client.config_set("maxmemory", 1))
    with pytest.raises(UnavailableError, match="full"):
        lease.commit(bench.progress(lease))
    lease.release()
    assert chunk_keys(bench) == []


def upload(bench, time, values, **terms):
    """One time's readings, as the only part of an upload."""
    names, clock = [f"s{index}" for index in range(len(values))], bench.spec.clock
    part = Part([time], [len(names)], names, values, None, terms_of([time], clock, 1, Tally()))
    terms = {"most_backlog": 10**9, "awaited": True, "idempotency": None} | terms
    return bench.run(
        bench.store.readings.append_parts(bench.experiment, iter([part]), "u", **terms)
    )


def test_a_large_frame_is_stored_and_read_outside_lua(bench, monkeypatch):
    bench.create()
    values = np.append(np.arange(16_000.0), np.nan)
    with monkeypatch.context() as patch:
        patch.setattr(Part, "for_lua", pytest.fail)
        assert upload(bench, 1.0, values).accepted == 16_000
        with pytest.raises(BacklogError):
            upload(bench, 2.0, values, most_backlog=1)
    assert upload(bench, 1.0, values + (values == 7))[:3] == (1, 1, 15_999)
    bench.append(line_records([2]))
    assert chunk_keys(bench) == []
    assert bench.client.ttl(key(bench.token, "frame:1.0")) == -1

    lease = bench.a.claim(bench.token)
    news, stale = (lease.look(0, -math.inf, 16_000) for _ in range(2))
    (frame,) = news.frames
    assert (frame.values["s7"], frame.values["s16000"], len(frame.values)) == (8, None, 16_001)
    assert news.more
    bench.withdraw(1)
    assert list(stale.frames) == []
    assert lease.look(stale.position, -math.inf, 0).earliest == 1


def test_readings_that_overtake_a_staged_frame_are_kept(bench, monkeypatch):
    bench.create()
    upload(bench, 0.0, np.zeros(1))
    encode = parts.encode_payloads

    def overtaken(*arguments):
        bench.client.zadd(key(bench.token, "times"), {"1.0": 1})
        bench.client.hset(key(bench.token, "frame:1.0"), "other", b"")
        return encode(*arguments)

    monkeypatch.setattr(parts, "FIELDS_AT_ONCE", 2)
    monkeypatch.setattr(Part, "commands", lambda *_: b"")
    monkeypatch.setattr(parts, "encode_payloads", overtaken)
    assert upload(bench, 1.0, np.arange(5.0)).accepted == 5
    assert bench.client.hlen(key(bench.token, "frame:1.0")) == 6
    assert chunk_keys(bench) == []

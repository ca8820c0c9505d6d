"""Placing and finding experiments on several real servers, as gateways do."""

import asyncio
from collections import Counter
from contextlib import ExitStack, asynccontextmanager

import pytest

from assimilo_store import keys
from assimilo_store.errors import GoneError, StoreError, UnavailableError
from assimilo_store.experiments import About
from assimilo_store.membership import ClashError, Membership
from assimilo_store.roster import Roster
from assimilo_store.servers import Servers
from assimilo_store.spec import StoredSpec
from assimilo_store.upkeep import retire_lost, retire_once_empty, survey
from assimilo_store.urls import addresses, split_urls
from tests.support.cases import NILE
from tests.support.processes import ExternalRedis

SPEC = StoredSpec.model_validate(NILE).completed()
# So many that each of three servers gets some, but for one run in 10¹⁰.
IDS = [f"x{number:02}" for number in range(60)]


@pytest.fixture
def redises(tmp_path):
    with ExitStack() as stack:
        yield [
            stack.enter_context(ExternalRedis(tmp_path / name, appendfsync="no")) for name in "abc"
        ]


@asynccontextmanager
async def membership(*redises):
    called = Membership([getattr(redis, "url", redis) for redis in redises])
    try:
        await called.refresh(*called.servers)
        yield called
    finally:
        await called.close()


@asynccontextmanager
async def gateway(*redises):
    async with membership(*redises) as joining:
        await joining.agree()
    servers = Servers([getattr(redis, "url", redis) for redis in redises])
    async with servers.connected():
        yield servers


async def create(servers, name):
    store, draft = await servers.place(name)
    return (await store.experiments.publish(draft, name, SPEC, About()))[1]


async def outcomes(act, servers, ids):
    """The ids by what `act` returned, or by the type of its error."""
    found = {}
    for name in ids:
        try:
            outcome = await act(servers, name)
        except StoreError as error:
            outcome = type(error)
        found.setdefault(outcome, set()).add(name)
    return found


async def find(servers, name):
    return (await servers.find(name))[1].id == name


def held(redis):
    with redis.client() as client:
        return set(map(bytes.decode, client.hkeys(keys.EXPERIMENTS)))


def address(redis):
    return f"127.0.0.1:{redis.port}"


def test_a_server_that_joins_wins_its_share_and_no_other_id_moves():
    ids = [f"station-{number}" for number in range(4000)]
    three = Roster(frozenset(f"server {name} here" for name in "abc")).with_lineup()
    four = three.including(["server d here"]).with_lineup()
    assert all(900 < count < 1100 for count in Counter(map(four.home, ids)).values())
    for name in ids:
        assert four.home(name) in (three.home(name), "d")
        assert set(four.candidates(name)) == {three.home(name), four.home(name)}


def test_one_server_is_given_no_roster(redises):
    async def scenario():
        async with gateway(redises[0]) as alone:
            assert await create(alone, "x")
            assert await outcomes(find, alone, "xy") == {True: {"x"}, GoneError: {"y"}}

    asyncio.run(scenario())
    assert not redises[0].client().exists(f"{keys.PREFIX}roster", f"{keys.PREFIX}stamp")


def test_growing_reordering_and_readdressing_lose_and_move_nothing(redises):
    a, b, c = redises
    first, second, third = ([f"{prefix}{name}" for name in IDS] for prefix in "pqr")

    async def scenario():
        for ids, listed in ((first, [a]), (second, [b, a]), (third, [a, c, b])):
            async with gateway(*listed) as servers:
                assert await outcomes(create, servers, ids) == {True: set(ids)}
        before, everything = list(map(held, redises)), first + second + third
        assert before[0] >= set(first)
        assert before[1] & set(second)
        assert before[2] & set(third)
        async with gateway(c, b, a.url.replace("127.0.0.1", "localhost")) as servers:
            assert await outcomes(find, servers, everything) == {True: set(everything)}
            assert await outcomes(create, servers, everything) == {False: set(everything)}
            listed, after = [], ""
            while after is not None:
                page = await servers.page(after, 7)
                listed += [experiment.id for _, experiment in page.experiments]
                after = page.next
        assert listed == everything
        assert list(map(held, redises)) == before

    asyncio.run(scenario())


def test_gateways_that_start_and_create_at_once_make_each_id_once(redises):
    async def creating(*listed):
        async with gateway(*listed) as servers:
            return await outcomes(create, servers, IDS)

    async def scenario():
        return await asyncio.gather(creating(*redises), creating(*redises[::-1]))

    made = [name for found in asyncio.run(scenario()) for name in found.get(True, ())]
    assert sorted(made) == IDS == sorted(name for redis in redises for name in held(redis))


@pytest.mark.parametrize("known", [1, 2])
def test_a_gateway_that_lacks_a_new_server_neither_doubles_nor_denies_its_ids(redises, known):
    async def scenario():
        async with gateway(*redises[:known]) as stale:
            under_way = {name: await stale.place(name) for name in IDS}
            async with gateway(*redises) as fresh:
                assert await outcomes(create, fresh, IDS) == {True: set(IDS)}
            unseen = set().union(*map(held, redises[known:]))
            for name in unseen:
                store, draft = under_way[name]
                with pytest.raises(UnavailableError, match="try again"):
                    await store.experiments.publish(draft, name, SPEC, About())
            seen = set(IDS) - unseen
            assert await outcomes(find, stale, IDS) == {True: seen, UnavailableError: unseen}
            assert await outcomes(create, stale, IDS) == {False: seen, UnavailableError: unseen}
            with pytest.raises(UnavailableError, match="--redis-url does not list it"):
                await stale.find(min(unseen))

    asyncio.run(scenario())


def test_a_gateway_that_starts_during_an_outage_serves_all_the_other_ids(redises):
    others = [f"new-{name}" for name in IDS]

    async def scenario():
        async with gateway(*redises) as servers:
            await outcomes(create, servers, IDS)
        away = held(redises[1])
        redises[1].kill()
        async with gateway(*redises) as servers:
            here = set(IDS) - away
            assert await outcomes(find, servers, IDS) == {True: here, UnavailableError: away}
            assert await outcomes(create, servers, IDS) == {False: here, UnavailableError: away}
            unknown = await outcomes(find, servers, others)
            made = await outcomes(create, servers, others)
            assert made == {True: unknown[GoneError], UnavailableError: unknown[UnavailableError]}
            (absence,) = (await servers.page("", 10)).absences
            assert absence == (address(redises[1]), "Redis does not answer")

    asyncio.run(scenario())


def test_nothing_is_placed_until_a_server_that_was_never_seen_has_answered(redises):
    async def scenario():
        async with gateway(redises[0]) as alone:
            await create(alone, "x")
        redises[1].kill()
        async with gateway(*redises) as servers:
            assert await outcomes(find, servers, "xy") == {True: {"x"}, UnavailableError: {"y"}}
            assert await outcomes(create, servers, "y") == {UnavailableError: {"y"}}

    asyncio.run(scenario())


def test_a_server_that_lost_its_data_is_away_until_it_is_given_up(redises):
    async def scenario():
        async with gateway(*redises) as servers:
            await outcomes(create, servers, IDS)
            lost = held(redises[0])
            redises[0].client().flushall()
            kept = set(IDS) - lost
            assert await outcomes(create, servers, IDS) == {False: kept, UnavailableError: lost}
        async with membership(*redises) as operator:
            assert "lost its data" in (await survey(operator))[-1].trouble
            with pytest.raises(StoreError, match="answers, so it is not lost"):
                await retire_lost(operator, [address(redises[1])])
            await retire_lost(operator, [address(redises[0])])
        async with gateway(*redises) as servers:
            assert await outcomes(create, servers, IDS) == {False: kept, True: lost}

    asyncio.run(scenario())


def test_a_server_is_retired_only_once_it_is_empty(redises):
    a, b, _ = redises

    async def scenario():
        async with gateway(a, b) as servers, membership(a, b) as operator:
            await outcomes(create, servers, IDS)
            left = await retire_once_empty(operator, [address(b)])
            assert left == sorted(held(b))
            for name in left:
                store, experiment = await servers.find(name)
                await store.experiments.delete(experiment.token)
                assert await create(servers, name)
            assert await retire_once_empty(operator, [address(b)]) == []
            with pytest.raises(StoreError, match="would leave no server"):
                await retire_once_empty(operator, [address(a)])
        b.kill()
        async with gateway(a) as alone:
            assert await outcomes(create, alone, [*IDS, "y"]) == {False: set(IDS), True: {"y"}}
            assert not alone.are_several

    asyncio.run(scenario())


def test_servers_that_cannot_be_used_together_are_refused(redises):
    a, b, c = redises

    async def scenario():
        for redis in (a, b):
            async with gateway(redis) as alone:
                await create(alone, "twice")
        for listed, cause in (
            ((a, b), "both hold an experiment 'twice'"),
            ((c, c.url.replace("127.0.0.1", "localhost")), "are the same server"),
        ):
            async with membership(*listed) as joining:
                with pytest.raises(ClashError, match=cause):
                    await joining.agree()
        async with gateway(a) as alone:
            assert await create(alone, "still usable")

    asyncio.run(scenario())


def test_a_server_of_another_group_is_left_as_it_is(redises):
    a, b, c = redises

    async def scenario():
        async with gateway(a, b), gateway(c, a), gateway(a, b) as servers:
            assert await outcomes(create, servers, IDS) == {True: set(IDS)}

    asyncio.run(scenario())
    assert not c.client().keys()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("redis://a redis://b", ["redis://a", "redis://b"]),
        ("redis://:p,w@a, rediss://b,unix:///c", ["redis://:p,w@a", "rediss://b", "unix:///c"]),
        (["unix:///my", "folder/a.sock", "redis://b"], ["unix:///my folder/a.sock", "redis://b"]),
    ],
)
def test_lists_of_urls(given, expected):
    assert split_urls(given) == expected


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("rediss://me:hunter2@host/3", "host:6379/3"),
        ("redis://[::1]:7000?password=hunter2&db=2", "[::1]:7000/2"),
        ("unix://:hunter2@/run/a%20b.sock", "/run/a b.sock"),
        ("redis://:hunter2/x@host", "#1"),
        ("redis://me:12/hunter2@host", "#1"),
        ("hunter2", "#1"),
    ],
)
def test_an_address_shows_no_password(url, expected):
    assert addresses([url]) == [expected]

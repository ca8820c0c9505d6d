"""A waiter that relies on notices alone is not left waiting when one may have been lost."""

import asyncio

import pytest

from assimilo_store import notifier


@pytest.mark.parametrize("fault", ["closed", "silent"])
def test_a_broken_subscription_wakes_everyone(bench, monkeypatch, fault):
    monkeypatch.setattr(notifier, "SILENCE_SECONDS", 0.2)

    async def wait_through_it():
        listening = asyncio.create_task(bench.store.notifier.listen())
        with bench.store.notifier.watch("token") as watch:
            await watch.notified()
            if fault == "closed":
                bench.client.client_kill_filter(_type="pubsub")
            else:
                bench.client.client_pause(1000)
            await watch.notified()
        listening.cancel()
        await asyncio.wait([listening])

    bench.run(asyncio.wait_for(wait_through_it(), 20))

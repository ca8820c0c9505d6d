"""Results do not depend on how many threads the numerical libraries are offered."""

import numpy as np
import pytest

from tests.faults.ocean import ocean, outcome, reading
from tests.support.processes import Server, Worker

LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def cases():
    """With matrices large enough for BLAS to share out, and a model that is all FFTs."""
    size, generator = 300, np.random.default_rng(0)
    sensors = [{"id": f"s{at}", "variable": at, "std": 1} for at in range(size)]
    records = [{"time": at / 20, "values": generator.normal(size=size).tolist()} for at in (1, 2)]
    for kind in ("enkf", "etkf"):
        model, method = {"type": "lorenz96", "size": size}, {"type": kind, "members": 250}
        yield {"model": model, "filter": method, "sensors": sensors}, records
    yield ocean(96, 4), [reading(1, 0.002)]


@pytest.mark.long
def test_one_thread_and_many_give_the_same_bits(tmp_path, monkeypatch):
    found = []
    with Server(tmp_path, workers=0) as server:
        for threads in ("1", "4"):
            for name in LIMITS:
                monkeypatch.setenv(name, threads)
            with Worker(tmp_path, server.redis_url):
                found.append([])
                for spec, records in cases():
                    experiment = server.api.create(spec)
                    experiment.send(records)
                    found[-1].append(outcome(experiment))
    assert [one == many for one, many in zip(*found, strict=True)] == [True] * 3

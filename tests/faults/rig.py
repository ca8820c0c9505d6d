"""What the fault tests share."""

import psutil

from assimilo_store import keys
from tests.support.cases import lorenz96_spec, lorenz96_twin
from tests.support.processes import is_running, log_lines

# Some milliseconds a cycle, so that a fault finds a worker at work.
SLOW = lorenz96_spec(dt=1e-4)


def slow_records(cycles):
    return lorenz96_twin(cycles)[1]


def meta(client, experiment):
    token = client.hget(keys.EXPERIMENTS, experiment.id).decode()
    return {k.decode(): v.decode() for k, v in client.hgetall(keys.key(token, "meta")).items()}


def holder(client, experiment, *parents):
    """The running worker that holds the lease, among those that log through `parents`."""
    ready = f"worker ready, as {meta(client, experiment).get('holder')}"
    for parent in parents:
        pids = [line["pid"] for line in log_lines(parent) if line["message"] == ready]
        family: list[psutil.Process] = [parent.process, *parent.children()]
        for process in family:
            if process.pid in pids and is_running(process):
                return process
    return None


def stored_readings(experiment):
    """By time and sensor. None may be there twice."""
    records, page = [], experiment.get("/observations")
    while page["next"] is not None:
        records += page["observations"]
        page = experiment.get("/observations", after=page["next"])
    records += page["observations"]
    found = {(record["time"], record["sensor"]): record["value"] for record in records}
    assert len(found) == len(records)
    return found

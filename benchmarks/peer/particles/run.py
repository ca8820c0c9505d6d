"""Run the bootstrap filter of `particles` on the readings given on standard input.

This runs in that package's own environment. It prints the seconds taken, the filter's means and
the log-likelihood.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import particles
from particles import state_space_models
from particles.collectors import Moments


def run(readings: list[float], members: int) -> dict[str, Any]:
    started = time.perf_counter()
    model = state_space_models.Bootstrap(ssm=state_space_models.Gordon_etal(), data=readings)
    method = particles.SMC(model, members, resampling="systematic", collect=[Moments()])
    method.run()
    seconds = time.perf_counter() - started
    means = [moments["mean"] for moments in method.summaries.moments]
    return {"seconds": seconds, "means": means, "log_likelihood": method.logLt}


if __name__ == "__main__":
    task = json.load(sys.stdin)
    np.random.seed(task["seed"])  # noqa: NPY002 - the package draws from the global generator
    run(task["readings"][: task["warm_up_cycles"]], task["members"])
    print(json.dumps(run(task["readings"], task["members"])))

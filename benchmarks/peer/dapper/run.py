"""Run DAPPER's serial EAKF or its LETKF on the spec and records given on standard input.

This runs in DAPPER's own environment. It prints the seconds taken and the analysis means.
"""

import json
import sys
import time
from typing import Any

import dapper
import numpy as np
from dapper import mods
from dapper.da_methods import LETKF, SL_EAKF
from dapper.mods import Lorenz96
from dapper.tools import progressbar
from dapper.tools.localization import nd_Id_localization

# DAPPER's Gaspari-Cohn taper reaches zero at this many times its `loc_rad`.
RADII_TO_ZERO = 3.64
METHODS = {"eakf": SL_EAKF, "letkf": LETKF}


class Means:
    """Takes the place of DAPPER's statistics, and keeps only what the RMSE needs."""

    def __init__(self) -> None:
        self.means: list[Any] = []

    def assess(self, step: int, cycle: int | None = None, stage: str = "a", *, E: Any) -> None:
        if cycle is not None and stage == "a":
            self.means.append(E.mean(axis=0))

    def new_series(self, *_: Any) -> None:
        pass

    write = new_series


def twin(spec: dict[str, Any], records: list[dict[str, Any]]) -> Any:
    model, initial, sensors = spec["model"], spec["initial"], spec["sensors"]
    size, observed = model["size"], np.array([sensor["variable"] for sensor in sensors])
    Lorenz96.Force = model["forcing"]
    steps = round(records[0]["time"] / model["dt"])
    return mods.HiddenMarkovModel(
        {"M": size, "model": Lorenz96.step, "noise": 0},
        {
            **mods.partial_Id_Obs(size, observed),
            "noise": sensors[0]["std"] ** 2,
            "localizer": nd_Id_localization((size,), obs_inds=observed),
        },
        mods.Chronology(dt=model["dt"], dko=steps, Ko=len(records) - 1, BurnIn=0),
        mods.GaussRV(mu=np.array(initial["mean"]), C=initial["std"] ** 2, M=size),
    )


def run(spec: dict[str, Any], records: list[dict[str, Any]]) -> dict[str, Any]:
    settings = spec["filter"]
    method = METHODS[settings["type"]](
        N=settings["members"],
        loc_rad=settings["localization"]["radius"] / RADII_TO_ZERO,
        # DAPPER inflates the deviations, not the covariance.
        infl=settings["inflation"]["multiplicative"] ** 0.5,
        rot=settings["rotate"],
    )
    method.stats = Means()
    model, readings = twin(spec, records), np.array([record["values"] for record in records])
    dapper.set_seed(spec["seed"] + 1)
    started = time.perf_counter()
    # The filter itself, without the wrapper that sets up the statistics.
    type(method).assimilate.__wrapped__(method, model, None, readings)
    seconds = time.perf_counter() - started
    return {"seconds": seconds, "means": np.array(method.stats.means).tolist()}


if __name__ == "__main__":
    progressbar.disable_progbar = True
    task = json.load(sys.stdin)
    run(task["spec"], task["records"][: task["warm_up_cycles"]])
    print(json.dumps(run(task["spec"], task["records"])))

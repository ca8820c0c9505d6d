"""What the tests of tuning share."""

import csv
from pathlib import Path

import numpy as np

from tests.support.cases import NILE

NILE_NUMBERS = ["model.noise_covariance[0][0]", "sensors[*].std"]


def nile_records():
    with (Path(__file__).parents[2] / "examples/nile.csv").open() as file:
        return [{"time": int(year), "values": [float(v)]} for year, v in list(csv.reader(file))[1:]]


def nile_from(step_variance, reading_variance):
    return NILE | {
        "model": NILE["model"] | {"noise_covariance": [[step_variance]]},
        "sensors": [NILE["sensors"][0] | {"std": reading_variance**0.5}],
    }


def nile_variances(values):
    step, std = (values[path] for path in NILE_NUMBERS)
    return step, std**2


def field_covariance(model, times):
    """Of a field on a line, over (time, point), straight from its definition."""
    places = np.array([point["x"] for point in model["points"]])
    in_time = np.exp(-np.abs(np.subtract.outer(times, times)) / model["time_scale"])
    in_space = np.exp(-np.abs(np.subtract.outer(places, places)) / model["length_scale"])
    return model["std"] ** 2 * np.kron(in_time, in_space)


def field_records(spec, cycles, seed=0):
    """Drawn from a spec like `LINE`, whose sensors are named as their points."""
    generator, model = np.random.default_rng(seed), spec["model"]
    root = np.linalg.cholesky(field_covariance(model, np.arange(cycles)))
    truth = (root @ generator.normal(size=len(root))).reshape(cycles, -1)
    names = [point["name"] for point in model["points"]]
    return [
        {
            "time": time,
            "values": {
                s["id"]: row[names.index(s["id"])] + s["std"] * generator.normal()
                for s in spec["sensors"]
            },
        }
        for time, row in enumerate(truth.tolist())
    ]


def start(experiment, numbers, **options):
    body = {"numbers": numbers, **options}
    response = experiment.api.post(f"{experiment.path}/tunings", json=body)
    assert response.status_code == 202, response.text
    return response.json()["id"]


def finished(experiment, tuning):
    while True:
        answer = experiment.get(f"/tunings/{tuning}", wait=60)
        if answer["status"] not in ("queued", "running"):
            return answer


def tuned(experiment, numbers, **options):
    answer = finished(experiment, start(experiment, numbers, **options))
    assert answer["status"] == "done", answer["error"]
    return answer


def forked(experiment, answer):
    response = experiment.api.post(f"{experiment.path}/fork", json=answer["patch"])
    assert response.status_code == 201, response.text
    return experiment.api.experiment(response.json()["id"])


def fed(api, spec, records, **changes):
    experiment = api.create(spec, **changes)
    experiment.send(records)
    return experiment

"""Filter the Molene temperatures with pandas and filterpy, from the spec on standard input.

This runs in their own environment. It prints the seconds taken and each hour's means and stds,
first without the log-likelihood and then with it.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import pandas as pd
from filterpy.kalman import KalmanFilter

EARTH_RADIUS_KM = 6371.0


def great_circles(points: list[dict[str, Any]]) -> Any:
    lat, lon = np.radians([[point["lat"], point["lon"]] for point in points]).T[:, :, None]
    sines = np.sin((lat - lat.T) / 2) ** 2
    sines += np.cos(lat) * np.cos(lat.T) * np.sin((lon - lon.T) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(sines))


def run(spec: dict[str, Any], file: str, scored: bool) -> dict[str, Any]:
    started = time.perf_counter()
    model, sensors = spec["model"], spec["sensors"]
    stations = [int(point["name"]) for point in model["points"]]
    fed = [int(sensor["id"]) for sensor in sensors]
    rows = pd.read_csv(file, usecols=["station", "time", "temp_K"], parse_dates=["time"])
    table = rows.pivot(index="time", columns="station", values="temp_K").asfreq("h")[fed]

    size, memory = len(stations), np.exp(-1 / model["time_scale"])
    climate = model["std"] ** 2 * np.exp(-great_circles(model["points"]) / model["length_scale"])
    operator = np.eye(size)[[stations.index(station) for station in fed]]
    errors = np.array([sensor["std"] ** 2 for sensor in sensors])
    kalman = KalmanFilter(dim_x=size, dim_z=len(fed))
    kalman.x, kalman.P = np.zeros(size), climate
    kalman.F, kalman.Q = memory * np.eye(size), (1 - memory**2) * climate
    means, stds, log_likelihood = [], [], 0.0
    for hour, anomalies in enumerate(table.to_numpy() - model["mean"]):
        if hour:
            kalman.predict()
        present = ~np.isnan(anomalies)
        kalman.update(anomalies[present], np.diag(errors[present]), operator[present])
        means.append(kalman.x + model["mean"])
        stds.append(np.sqrt(kalman.P.diagonal()))
        if scored:
            log_likelihood += kalman.log_likelihood
    seconds = time.perf_counter() - started
    estimates = {"means": np.array(means).tolist(), "stds": np.array(stds).tolist()}
    return {"seconds": seconds, "log_likelihood": log_likelihood, **estimates}


if __name__ == "__main__":
    task = json.load(sys.stdin)
    run(**task, scored=True)
    print(json.dumps([run(**task, scored=False), run(**task, scored=True)]))

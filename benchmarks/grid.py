"""A `field` on a 300 by 300 grid through the service: its memory, and how near it is to exact."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from assimilo_core import Assimilator
from assimilo_core.arrays import Floats, Integers
from benchmarks import case
from benchmarks.report import Row, progress
from benchmarks.resident import resident_bytes
from tests.support.processes import Server

SIDE, SENSORS, PROBES, CYCLES = 300, 500, 500, 15
SCALES = {"mean": 0, "std": 1, "length_scale": 40, "time_scale": 5}
SENSOR_STD = 0.3
MOST_MEGABYTES, MOST_ERROR_RATIO = 2000, 1.1
ROLES = {"gateway": "gateway", "worker": "worker", "Redis": "valkey"}


def measure(folder: Path) -> list[Row]:
    generator = np.random.default_rng(0)
    # The sensors' nodes, then those at which the estimate is judged.
    nodes = generator.choice(SIDE**2, SENSORS + PROBES, replace=False)
    places = np.column_stack([nodes % SIDE, nodes // SIDE])
    truth = _truth(places, generator)
    readings = generator.normal(truth[:, :SENSORS], SENSOR_STD).tolist()
    records = [{"time": time, "values": values} for time, values in enumerate(readings)]
    axis = {"start": 0, "stop": SIDE - 1, "count": SIDE}
    progress(f"grid: {CYCLES} cycles on {SIDE} by {SIDE} points")
    with Server(folder) as server:
        experiment = server.api.create(_spec({"grid": {"x": axis, "y": axis}}, nodes.tolist()))
        seconds = [case.assimilate(experiment, [record]) for record in records]
        analyses = experiment.analyses()
        chosen = experiment.get()["spec"]["filter"]
        peaks = {name: _peak(server, role) for name, role in ROLES.items()}
    means, stds = (np.array([a[key] for a in analyses])[:, nodes] for key in ("mean", "std"))
    # The field at some of its points is a field too, and small enough for the exact answer.
    points = [{"x": x, "y": y} for x, y in places.tolist()]
    exact = list(Assimilator(_spec({"points": points}, list(range(SENSORS)))).run(records))
    error, least = _rms(means - truth), _rms(np.array([a.mean for a in exact]) - truth)
    total = sum(peaks.values())
    return [
        Row(
            f"Peak memory, `field` on {SIDE} by {SIDE} points",
            f"{total:.0f} MB",
            ", ".join(f"{name} {peak:.0f} MB" for name, peak in peaks.items()),
            goal=f"under {MOST_MEGABYTES} MB",
            met=total < MOST_MEGABYTES,
        ),
        Row(
            f"Its time per cycle, `{chosen['type']}` with {chosen['members']} members",
            f"{np.median(seconds):.2f} s",
            f"{sum(seconds[:2]):.1f} s for the first two",
        ),
        Row(
            "Its RMSE where there is no sensor",
            f"{error:.3f}",
            f"exact {least:.3f}",
            f"{error / least:.2f}",
            f"at most {MOST_ERROR_RATIO}",
            error / least <= MOST_ERROR_RATIO,
        ),
        Row(
            "Its std there",
            f"{_rms(stds):.3f}",
            f"exact {_rms(np.array([a.std for a in exact])):.3f}",
        ),
    ]


def _spec(layout: dict[str, Any], variables: list[int]) -> dict[str, Any]:
    """It names no filter."""
    sensors = [{"id": f"s{n}", "variable": variables[n], "std": SENSOR_STD} for n in range(SENSORS)]
    return {"model": {"type": "field", **layout, **SCALES}, "sensors": sensors}


def _truth(places: Integers, generator: np.random.Generator) -> Floats:
    """(cycles, places), from the exact covariance."""
    times = np.arange(CYCLES)[:, None]
    in_time, in_space = (
        np.linalg.cholesky(np.exp(-cdist(sites, sites) / SCALES[scale]))
        for sites, scale in ((times, "time_scale"), (places, "length_scale"))
    )
    return np.asarray(in_time @ generator.standard_normal((CYCLES, len(places))) @ in_space.T)


def _rms(by_node: Floats) -> float:
    return float(np.sqrt(np.mean(by_node[:, SENSORS:] ** 2)))


def _peak(server: Server, role: str) -> float:
    """The most resident memory that the process has ever had, in MB."""
    (process,) = server.children(role)
    return resident_bytes(process.pid) / 1e6

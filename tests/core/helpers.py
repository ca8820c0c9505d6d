"""Small cases, and answers that owe nothing to the product's code."""

import numpy as np
from scipy.stats import multivariate_normal

from assimilo_core import Assimilator, Frame, State
from assimilo_core.beliefs import Ensemble

A = np.array([[0.9, 0.2, 0.0], [-0.1, 0.8, 0.1], [0.0, 0.3, 0.5]])
Q = np.array([[0.3, 0.1, 0.0], [0.1, 0.2, 0.05], [0.0, 0.05, 0.4]])
OFFSET = np.array([0.1, -0.2, 0.3])
H = np.array([[1.0, 0.0, 0.0], [0.5, 0.0, -1.0], [1.0, 0.0, 0.0]])
ERRORS = np.array([0.8, 1.0, 1.5])
MEAN, STD = np.array([1.0, 0.0, -1.0]), np.array([1.0, 0.5, 1.2])

LINEAR = {
    "model": {
        "type": "linear",
        "transition": A.tolist(),
        "noise_covariance": Q.tolist(),
        "offset": OFFSET.tolist(),
    },
    "sensors": [{"id": f"s{i}", "weights": H[i], "std": ERRORS[i]} for i in range(3)],
    "initial": {"time": 0, "mean": MEAN, "std": STD},
}
RECORDS = [
    {"time": 0, "values": [1.4, 0.9, 0.2]},
    {"time": 1, "values": [0.3, None, 1.9]},
    {"time": 2, "values": [None, None, None]},
    {"time": 7, "values": [-0.9, -1.2, None]},
    {"time": 8, "values": [0.4, 0.6, -0.8]},
]


def textbook_update(mean, covariance, rows, values, errors):
    """The mean, covariance and log-likelihood, from all readings at once."""
    total = rows @ covariance @ rows.T + np.diag(np.square(errors))
    gain = covariance @ rows.T @ np.linalg.inv(total)
    return (
        mean + gain @ (values - rows @ mean),
        covariance - gain @ rows @ covariance,
        multivariate_normal(rows @ mean, total).logpdf(values),
    )


def textbook_filter():
    """For LINEAR and RECORDS, a row a cycle: the means, the stds and the log-likelihood."""
    mean, covariance, now, rows = MEAN, np.diag(STD**2), 0, []
    for record in RECORDS:
        for _ in range(record["time"] - now):
            mean, covariance = A @ mean + OFFSET, A @ covariance @ A.T + Q
        now, values, log_likelihood = record["time"], np.array(record["values"], float), 0.0
        if (seen := ~np.isnan(values)).any():
            mean, covariance, log_likelihood = textbook_update(
                mean, covariance, H[seen], values[seen], ERRORS[seen]
            )
        rows.append([*mean, *np.sqrt(np.diag(covariance)), log_likelihood])
    return np.array(rows)


def table(analyses):
    return np.array([[*a.mean, *a.std, a.diagnostics["log_likelihood"]] for a in analyses])


def run(spec, records, **changes):
    return list(Assimilator({**spec, **changes}).run(records))


def codes(analysis):
    return [warning["code"] for warning in analysis.diagnostics["warnings"]]


def still(size, **keys):
    """A model in which nothing moves."""
    return {
        "type": "linear",
        "transition": np.eye(size),
        "noise_covariance": np.zeros((size, size)),
        **keys,
    }


def field(**keys):
    return {"type": "field", "mean": 0, "std": 1, "length_scale": 2, "time_scale": 3, **keys}


def sensors_on(variables, std=1.0):
    return [{"id": f"s{i}", "variable": i, "std": std} for i in variables]


def update(spec, belief, values, time=0.0):
    """One cycle from `belief` at time 0, which may be an array of members."""
    if isinstance(belief, np.ndarray):
        belief = Ensemble.equally_weighted(belief)
    state = State(1, 0.0, 0.0, 0.0, belief)
    state, analysis = Assimilator(spec).step(state, [Frame(time, values)])
    return state.belief, analysis


def haversine(lat1, lon1, lat2, lon2):
    lat1, lon1, lat2, lon2 = map(np.radians, (lat1, lon1, lat2, lon2))
    across = np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.sin((lat2 - lat1) / 2) ** 2 + across))

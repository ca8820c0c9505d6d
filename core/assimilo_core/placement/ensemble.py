"""The outlook of an ensemble, by regression among its members. It forms no full covariance."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Ensemble
from assimilo_core.cycle import Cycle
from assimilo_core.errors import InputError
from assimilo_core.fields import SMALLEST
from assimilo_core.interruption import may_stop
from assimilo_core.linalg import thin_svd
from assimilo_core.placement.outlook import Outlook, Tapered, blocks, check_pairs
from assimilo_core.placement.reach import Reach
from assimilo_core.placement.request import Targets

# Readings times members.
MOST_PREDICTIONS = 50_000_000


def ensemble_outlook(
    ensemble: Ensemble,
    later: Ensemble,
    asked: Cycle,
    targets: Targets,
    reach: Reach | None,
    known: Cycle | None = None,
) -> Outlook:
    """Of the readings of `asked`, beside those of `known`, for the targets in the same members
    `later`."""
    aims = anomalies(later.members[targets.variables], ensemble, targets.variables)
    aims *= np.sqrt(targets.weights)[:, None]
    seen, noise = _predicted(ensemble, asked)
    homes, tapers = asked.network.homes, reach(asked.network) if reach else None
    if tapers is None:
        check_pairs(len(seen) * min(aims.shape), " or `targets`")
        if len(aims) > aims.shape[1]:
            aims = np.asarray(np.linalg.qr(aims, mode="r"))
    if known:
        rows = np.vstack([aims, seen])
        if reach:
            columns = np.concatenate([targets.variables, homes, known.network.homes])
            rows = _shrunk_locally(
                rows, *_predicted(ensemble, known), reach(known.network)[:, columns]
            )
        else:
            rows = _shrunk(rows, *_predicted(ensemble, known))
        aims, seen = np.split(rows, [len(aims)])
    totals = np.vecdot(seen, seen) + noise
    seen, noise = seen / np.sqrt(totals)[:, None], noise / totals

    def correlations(readings: Integers) -> Floats:
        rows: Floats = seen[readings] @ seen.T
        if tapers is not None:
            outward, inward = tapers[readings][:, homes], tapers[:, homes[readings]].T
            rows *= outward.maximum(inward).toarray()
        rows[np.arange(len(readings)), readings] = 1
        return rows

    variance = float(np.vdot(aims, aims))
    if tapers is None:
        return Outlook(variance, seen @ aims.T, correlations)
    on_targets = tapers[:, targets.variables]
    in_turn = partial(_chosen_in_turn, aims, seen, noise, on_targets, tapers, homes)
    tapered = Tapered(np.vecdot(aims, aims), in_turn)
    return Outlook(variance, _tapered(seen, aims, on_targets), correlations, tapered)


def anomalies(values: Floats, ensemble: Ensemble, homes: Integers) -> Floats:
    """(rows, members), scaled so that the product of two rows is their covariance. Each row has
    the weights of the variable that is its home."""
    weights, count = ensemble.weights[ensemble.clusters[homes]], values.shape[1]
    shifted = values - values[:, :1]
    shifted -= np.vecdot(shifted, weights)[:, None]
    return np.asarray(shifted * np.sqrt(weights * count / (count - 1)))


def _predicted(ensemble: Ensemble, cycle: Cycle) -> tuple[Floats, Floats]:
    """The anomalies of what the sensors would see, and the variances of their errors."""
    network, members = cycle.network, ensemble.members
    if (numbers := len(network.homes) * members.shape[1]) > MOST_PREDICTIONS:
        raise InputError(
            f"the members would predict {numbers} readings, and the limit is {MOST_PREDICTIONS}; "
            "name fewer `candidates` or `sensors`"
        )
    values, noise = network.operator.matrix(len(members)) @ members, cycle.variances.copy()
    for reading, response in network.responses.items():
        exact, std, _ = cycle.prediction(reading, members)
        logarithmic = response.error == "lognormal"
        values[reading] = np.log(np.maximum(exact, SMALLEST)) if logarithmic else exact
        noise[reading] = ensemble.weights[ensemble.clusters[network.homes[reading]]] @ std**2
    return anomalies(values, ensemble, network.homes), noise


def _shrunk(rows: Floats, seen: Floats, noise: Floats) -> Floats:
    """The anomalies `rows` after the readings `seen`, by the symmetric square root."""
    # A flawless reading would otherwise leave the others below the rounding of the factorization.
    noise = np.maximum(noise, 1e-20 * np.vecdot(seen, seen))
    _, sizes, directions = thin_svd(seen / np.sqrt(noise)[:, None])
    return np.asarray(rows - (rows @ directions.T * (1 - 1 / np.hypot(1, sizes))) @ directions)


def _shrunk_locally(rows: Floats, seen: Floats, noise: Floats, tapers: csr_array) -> Floats:
    """The same, one reading at a time, as `eakf` does. `tapers` has a column for each
    of `rows`, and then for each of `seen`."""
    both = np.vstack([rows, seen])
    for reading, error in enumerate(noise):
        may_stop()
        own = both[len(rows) + reading].copy()
        entries = slice(*tapers.indptr[reading : reading + 2])
        reached, total = tapers.indices[entries], own @ own + error
        gains = tapers.data[entries] * (both[reached] @ own) / total
        both[reached] -= np.outer(gains / (1 + np.sqrt(error / total)), own)
    return both[: len(rows)]


def _chosen_in_turn(
    aims: Floats,
    seen: Floats,
    noise: Floats,
    on_targets: csr_array,
    tapers: csr_array,
    homes: Integers,
    count: int,
) -> tuple[list[int], list[float]]:
    """Each choice shrinks the members by at least its fall before the next is made."""
    chosen: list[int] = []
    added: list[float] = []
    for _ in range(count):
        effects = _tapered(seen, aims, on_targets)
        falls = (effects * effects).sum(axis=1) / (np.vecdot(seen, seen) + noise)
        falls[chosen] = -np.inf
        chosen.append(int(falls.argmax()))
        added.append(float(falls[chosen[-1]]))
        one = chosen[-1:]
        parts = [on_targets[one].toarray(), tapers[one][:, homes].toarray(), np.zeros((1, 1))]
        reach = csr_array(np.hstack(parts))
        rows = _shrunk_locally(np.vstack([aims, seen]), seen[one], noise[one], reach)
        aims, seen = np.split(rows, [len(aims)])
    return chosen, added


def _tapered(seen: Floats, aims: Floats, tapers: csr_array) -> csr_array:
    """The covariances where `tapers` has entries. Readings are in order of place, so a block of
    them reaches few targets."""
    effects = tapers.copy()
    for block in blocks(len(seen), len(aims)):
        starts = effects.indptr[block.start : block.stop + 1]
        entries = slice(starts[0], starts[-1])
        reached, columns = np.unique(effects.indices[entries], return_inverse=True)
        covariances = seen[block] @ aims[reached].T
        rows = np.repeat(np.arange(len(covariances)), np.diff(starts))
        effects.data[entries] *= covariances[rows, columns]
    return effects

"""What the spatial index finds, against every pair of places."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from assimilo_core import ExperimentSpec, geometry
from assimilo_core.cells import Cells
from assimilo_core.filters.parts.clusters import partition
from assimilo_core.filters.parts.localization import Localization, gaspari_cohn
from assimilo_core.frames import Frame
from assimilo_core.geometry import Geometry, Ring, Sphere, Torus
from assimilo_core.network import Instruments, SparseRows
from tests.core.helpers import field, haversine


def wrapped(points, period):
    apart = np.abs(points[:, None] - points)
    return np.linalg.norm(np.minimum(apart, period - apart), axis=2)


def plane(generator):
    points = generator.uniform(0, 10, (60, 2))
    return Geometry(points), wrapped(points, np.inf)


def sphere(generator):
    lon, lat = generator.uniform(-180, 180, 60), generator.uniform(-90, 90, 60)
    return Sphere(np.column_stack([lon, lat])), haversine(lat[:, None], lon[:, None], lat, lon)


def ring(generator):
    return Ring(37), wrapped(np.arange(37.0)[:, None], 37)


def torus(generator):
    points = np.array([(x, y) for _ in range(2) for y in range(5) for x in range(5)]) * 0.6
    return Torus(5, 3.0, layers=2), wrapped(points, 3)


def cells(generator):
    places, period = generator.uniform(0, 10, 50), generator.choice([10, None])
    places[generator.choice(50, 3)] = np.nan
    apart = np.nan_to_num(wrapped(places[:, None], period or np.inf))
    return Cells(lambda: places, period, 1.0), apart


def dense(rows, width):
    """Infinite where there is no entry."""
    table = np.full((len(rows.starts) - 1, width), np.inf)
    table[rows.entries[:2]] = rows.values
    return table


def is_in_order(rows):
    numbers, columns, _ = rows.entries
    return (np.diff(columns)[np.diff(numbers) == 0] > 0).all()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("space", [plane, sphere, ring, torus, cells])
def test_groups_of_sites_find_what_all_pairs_do(space, seed, monkeypatch):
    monkeypatch.setattr(geometry, "SITES_AT_ONCE", 7)
    generator = np.random.default_rng(seed)
    made, apart = space(generator)
    radius = apart.max() * generator.uniform(0.01, 1.1)
    groups = [generator.choice(len(apart), size) for size in generator.choice([1, 1, 1, 3, 9], 30)]
    starts, sites = np.cumsum([0, *map(len, groups)]), made.points[np.concatenate(groups)]
    found = SparseRows.joined(list(made.within_each(starts, sites, radius)))
    nearest = np.array([apart[group].min(axis=0) for group in groups])
    expected = np.where(nearest <= radius, nearest, np.inf)
    np.testing.assert_allclose(dense(found, len(apart)), expected, rtol=1e-9, atol=1e-9)
    assert is_in_order(found)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("space", [plane, sphere, ring, torus, cells])
def test_the_nearest_centre_is_the_nearest_of_all(space, seed):
    generator = np.random.default_rng(seed)
    made, apart = space(generator)
    placed = np.setdiff1d(np.arange(len(apart)), made.everywhere)
    centres = np.unique(generator.choice(placed, 9))
    found = centres[made.nearest_of(centres)]
    np.testing.assert_allclose(apart[placed, found[placed]], apart[placed][:, centres].min(axis=1))


def scattered(seed, layers):
    """A network of all kinds of sensors, and each reading's distance from each variable."""
    generator = np.random.default_rng(seed)
    points = generator.uniform(0, 10, (40, 2))
    sites = generator.uniform(0, 10, (4, 2))
    pairs = [generator.choice(40, 2, replace=False) for _ in range(4)]
    chosen = generator.choice(40, 6).tolist()
    listed = [{"name": f"p{i}", "x": x, "y": y} for i, (x, y) in enumerate(points.tolist())]
    places = [
        *({"variable": i} for i in chosen),
        *({"position": {"x": x, "y": y}} for x, y in sites.tolist()),
        *({"weights": {f"p{i}": 1.0, f"p{j}": 0.5}} for i, j in pairs),
    ]
    sensors = [{"id": f"s{i}", "std": 1, **place} for i, place in enumerate(places)]
    sensors[0]["bias"] = sensors[3]["bias"] = {"std": 1}
    sensors[1]["error"] = "student_t"
    spec = ExperimentSpec(model=field(points=listed), sensors=sensors)
    instruments = Instruments(spec.model, spec.sensors, layers, spec.system)
    network, _ = instruments.observe([Frame(0, dict.fromkeys(spec.sensor_ids, 0.0))])
    own = [*points[chosen, None], *sites[:, None], *(points[pair] for pair in pairs)]
    variables = np.vstack([points, points[[chosen[0], chosen[3]]]])
    apart = [np.linalg.norm(each[:, None] - variables, axis=2).min(axis=0) for each in own]
    return network, np.array(apart)[network.order]


@pytest.mark.parametrize("layers", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_tapers_and_places_are_those_of_all_distances(seed, layers):
    network, apart = scattered(seed, layers)
    localization, expected = Localization(radius=2.5), gaspari_cohn(apart, 2.5)
    tapers = localization.tapers(network)
    found = tapers.matrix(42 * layers).toarray()
    np.testing.assert_allclose(found, np.tile(expected, layers), atol=1e-12)
    assert (tapers.values > 0).all()
    assert is_in_order(tapers)
    assert np.array_equal(localization.reached(network), np.flatnonzero(expected.any(axis=0)))
    variables, readings = localization.places(network)
    by_variable = csr_array(variables.matrix(42).T @ readings.matrix(network.plain)).toarray()
    np.testing.assert_allclose(by_variable.T**2, expected[: network.plain], atol=1e-12)
    # A bias shares the place of its sensor's variable.
    lying = network.model.geometry.points[variables.columns]
    assert len(variables.lengths) == len(np.unique(lying, axis=0)) < len(lying)


@pytest.mark.parametrize("seed", range(4))
def test_a_cluster_holds_the_variables_nearest_to_its_sensor(seed):
    homes = np.random.default_rng(seed).choice(500, 40, replace=False)
    sensors = [{"id": f"s{i}", "variable": i, "std": 1} for i in homes.tolist()]
    spec = ExperimentSpec(model={"type": "lorenz96", "size": 500}, sensors=sensors)
    frame = Frame(0, dict.fromkeys(spec.sensor_ids, 0.0))
    clusters = partition(Instruments(spec.model, spec.sensors).observe([frame])[0]).clusters
    apart = wrapped(np.arange(500.0)[:, None], 500)[:, np.sort(homes)]
    assert np.array_equal(apart[np.arange(500), clusters], apart.min(axis=1))

"""Tunings through HTTP: their figures, their life, and their refusals."""

import pytest

from assimilo_core.tuning import tune
from tests.support.api import problem
from tests.support.cases import LINE, NILE, lorenz96_spec, lorenz96_twin, rmse
from tests.support.processes import eventually
from tests.support.tiers import long
from tests.support.tuning import (
    NILE_NUMBERS,
    fed,
    field_records,
    finished,
    forked,
    nile_from,
    nile_records,
    nile_variances,
    start,
    tuned,
)

SCALES = ["model.length_scale", "model.time_scale", "sensors[*].std"]
ENSEMBLE = LINE | {"filter": {"type": "enkf", "members": 20}}


@pytest.mark.parametrize(
    ("step", "reading"),
    [(1, 1), long(1e7, 1e7), long(0.01, 1e6), long(1e8, 0.1), long(0, 1), long(1e9, 1e12)],
)
def test_nile_from_a_poor_start(api, step, reading):
    experiment = fed(api, nile_from(step, reading), nile_records())
    answer = tuned(experiment, NILE_NUMBERS)
    variances = nile_variances(answer["best"]["values"])
    print(f"Nile from {step}, {reading}: {variances} in {answer['tried']} candidates")
    assert variances == pytest.approx((1469.1, 15099), rel=0.02)
    assert (answer["reason"], answer["notes"]) == ("converged", [])
    fork = forked(experiment, answer)
    assert fork.settled()["spec"] == answer["spec"]
    assert fork.get("/diagnostics")["total_log_likelihood"] == answer["best"]["score"]


@pytest.mark.long
@pytest.mark.timeout(900)
def test_molene_by_likelihood_and_from_there_by_held_out_stations(api, molene):
    experiment = fed(api, molene.spec, molene.as_arrived)
    likely = forked(experiment, tuned(experiment, ["model.std", *SCALES]))
    analyses = likely.analyses()
    total = analyses[-1]["diagnostics"]["total_log_likelihood"]
    answer = tuned(likely, SCALES, score="held_out")
    error = molene.rmse(forked(likely, answer).analyses())
    print(f"Molene: {total:.1f}, RMSE {molene.rmse(analyses):.3f}; held out, RMSE {error:.3f}")
    assert total >= -20400
    assert molene.withheld.isdisjoint(name for fold in answer["folds"] for name in fold)
    assert error <= 0.92 < molene.rmse(analyses)


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", range(3))
def test_inflation_and_radius_lower_the_true_error_on_later_readings(api, seed):
    truth, records = lorenz96_twin(600, seed=seed)
    spec = lorenz96_spec(type="eakf", members=20, localization={"radius": 3})
    experiment = fed(api, spec, records, seed=seed)
    numbers = ["filter.inflation.multiplicative", "filter.localization.radius"]
    answer = tuned(experiment, numbers, spin_up=50, end=records[299]["time"])
    before, after = (
        rmse(each.analyses(), truth, spin_up=300)
        for each in (experiment, forked(experiment, answer))
    )
    print(f"Lorenz-96, seed {seed}: {before:.3f} to {after:.3f} by {answer['best']['values']}")
    assert after < 0.8 * before


def test_two_workers_give_one_process_its_trials_whatever_is_sent_meanwhile(api):
    records, options = field_records(LINE, 15), {"score": "held_out", "max_candidates": 25}
    experiment = fed(api, ENSEMBLE, records)
    tuning = start(experiment, SCALES[:2], **options)
    experiment.send([{"time": time, "values": [9, 9, 9]} for time in (0.5, 20)])
    answer, alone = (
        finished(experiment, tuning),
        tune(ENSEMBLE, records, numbers=SCALES[:2], **options),
    )
    assert answer["reason"] == "max_candidates"
    for key in ("trials", "best", "patch", "folds", "readings"):
        assert answer[key] == alone[key]


def test_a_job_is_followed_listed_cancelled_and_freed(server, api):
    experiment = fed(api, ENSEMBLE, field_records(LINE, 150))
    first, second = (start(experiment, SCALES, score="held_out") for _ in range(2))
    running = experiment.get(f"/tunings/{first}", wait=60, after=1)
    assert (running["status"], running["tried"] > 1) == ("running", True)
    assert experiment.get(f"/tunings/{second}", wait=60, after=0)["status"] == "running"
    assert api.post(f"{experiment.path}/forecasts", json={"times": [200]}).status_code == 200
    assert "analysis" in experiment.send({"time": 150, "values": [0, 0, 0]}, wait=60)

    cancelled = api.post(f"{experiment.path}/tunings/{first}/cancel").json()
    assert cancelled["status"] == "cancelled"
    assert cancelled["best"]["score"] == min(trial["score"] for trial in cancelled["trials"])
    listed = experiment.get("/tunings")["tunings"]
    assert [(j["id"], j["status"]) for j in listed] == [(second, "running"), (first, "cancelled")]
    assert experiment.get(f"/tunings/{first}", wait=60) == cancelled

    with server.redis() as redis:

        def keys():
            return [*redis.keys(f"*{first}*"), *redis.keys(f"*{second}*")]

        assert keys()
        assert all(redis.ttl(name) != -1 for name in keys())
        api.delete(experiment.path)
        eventually(lambda: not keys() and not redis.exists("assimilo:tunings"))


def test_a_repeat_is_one_job_and_only_the_newest_are_kept(api):
    experiment = fed(api, NILE, nile_records()[:2])
    body = {"numbers": NILE_NUMBERS, "max_candidates": 1}

    def post(body):
        return api.post(f"{experiment.path}/tunings", json=body, headers={"Idempotency-Key": "k"})

    first = post(body)
    assert post(body).json()["id"] == first.json()["id"]
    assert api.get(first.headers["location"], params={"wait": 60}).json()["status"] == "done"
    assert "another request" in problem(post({"numbers": NILE_NUMBERS}))
    for _ in range(20):
        tuned(experiment, **body)
    assert len(experiment.get("/tunings")["tunings"]) == 20
    assert "there is no tuning" in problem(api.get(first.headers["location"]), 404)


def test_after_retention_the_score_is_still_that_of_a_fork(api):
    model = NILE["model"] | {"inputs": {"dam": {"offset": [1]}}}
    experiment = api.create(NILE, model=model, retention={"cycles": 10})
    experiment.send([{"time": 1871, "values": {"dam": -3}}, *nile_records()], wait=60)
    eventually(lambda: experiment.get()["dropped_cycles"])
    answer = tuned(experiment, ["sensors[*].std"], max_candidates=3)
    *_, last = forked(experiment, answer).analyses()
    assert answer["cycles"] < 100
    assert last["diagnostics"]["total_log_likelihood"] == answer["best"]["score"]


def test_the_patch_still_forks_once_a_sensor_is_added(api):
    experiment = fed(api, LINE, field_records(LINE, 3))
    tuning = tuned(experiment, ["sensors[*].std"], max_candidates=3)["id"]
    api.post(f"{experiment.path}/sensors", json={"id": "c", "variable": "c", "std": 0.2})
    experiment.send({"time": 3, "values": {"c": 1}})
    answer = finished(experiment, tuning)
    spec = forked(experiment, answer).get()["spec"]
    assert spec == answer["spec"]
    assert [s["std"] for s in spec["sensors"]] == [*answer["best"]["values"].values()] * 3 + [0.2]


def test_a_job_whose_candidates_all_diverge_says_so(api):
    spec = NILE | {"model": NILE["model"] | {"transition": [[1e90]]}}
    experiment = fed(api, spec, [{"time": 1900, "values": [1]}])
    answer = finished(experiment, start(experiment, ["sensors[*].std"]))
    assert (answer["status"], answer["best"]) == ("failed", None)
    assert "overflowed" in answer["error"]


def test_refusals_name_their_cause(api):
    def refusal(experiment, **options):
        body = {"numbers": ["sensors[*].std"], **options}
        return problem(api.post(f"{experiment.path}/tunings", json=body))

    line, held = fed(api, LINE, field_records(LINE, 3)), {"score": "held_out"}
    external = api.create(NILE, model={"type": "external", "size": 1}, filter=None)
    assert "external model" in refusal(external)
    assert "no readings" in refusal(api.create(LINE))
    assert "no readings up to `end`" in refusal(line, end=-1)
    assert "end:" in refusal(line, end="soon")
    assert "did you mean 'model.std'" in refusal(line, numbers=["model.sdt"])
    assert "none of the 3 cycles" in refusal(line, spin_up=3)
    assert "no readings of a sensor 'c'" in refusal(line, held_out=["c"], **held)
    assert "no sensor" in refusal(line, held_out=list("abd"), **held)
    assert "more than the 3 sensors" in refusal(line, folds=4, **held)
    assert '"score": "held_out"' in refusal(line, folds=2)
    assert "two sensors" in refusal(fed(api, NILE, nile_records()[:2]), **held)
    ring = fed(api, lorenz96_spec(type="eakf"), [{"time": 200, "values": [1] * 20}])
    assert "ASSIMILO_MAX_TUNING_WORK" in refusal(ring, max_candidates=2000, folds=20, **held)
    api.delete(ring.path)

    tuning = tuned(line, ["model.std"], max_candidates=1)["id"]
    for path in (f"{external.path}/tunings/{tuning}", f"{line.path}/tunings/{tuning}:trials"):
        problem(api.get(path), 404)
        problem(api.post(f"{path}/cancel"), 404)

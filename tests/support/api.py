"""A thin HTTP client for tests."""

import time

import httpx
from websockets.sync.client import connect


class Api(httpx.Client):
    def __init__(self, url, key=""):
        self.key_header = {"Authorization": f"Bearer {key}"} if key else {}
        super().__init__(base_url=url, headers=self.key_header, timeout=120, trust_env=False)

    def answers(self, path):
        try:
            return self.get(path, timeout=5).status_code == 200
        except httpx.TransportError:
            return False

    def create(self, spec, **changes):
        response = self.post("/v1/experiments", json={**spec, **changes})
        assert response.status_code == 201, response.text
        return self.experiment(response.json()["id"])

    def experiment(self, name):
        return Experiment(self, name)

    def run(self, spec, records, **changes):
        """The analyses of `records` in a new experiment."""
        experiment = self.create(spec, **changes)
        experiment.send(records)
        return experiment.analyses()

    def metric(self, name):
        lines = self.get("/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{name} "))


class Experiment:
    def __init__(self, api, name):
        self.api, self.id, self.path = api, name, f"/v1/experiments/{name}"

    def get(self, route="", **params):
        response = self.api.get(self.path + route, params=params)
        assert response.status_code == 200, response.text
        return response.json()

    def post(self, body, headers=None, **params):
        """Post records, or text or bytes as they are, and return the response."""
        how = {"content" if isinstance(body, str | bytes) else "json": body}
        return self.api.post(f"{self.path}/observations", headers=headers, params=params, **how)

    def send(self, body, headers=None, **params):
        """`post`, which must succeed; returns the receipt."""
        response = self.post(body, headers, **params)
        assert response.status_code in (200, 202), response.text
        return response.json()

    def settled(self, seconds=120):
        """The experiment, once it is no longer working."""
        deadline = time.monotonic() + seconds
        while (state := self.get())["status"] == "working":
            assert time.monotonic() < deadline, f"{self.id} is still working"
            time.sleep(0.01)
        return state

    def analyses(self, status="idle"):
        """All of them, once settled."""
        state = self.settled()
        assert state["status"] == status, state["error"]
        found, after = [], 0
        while (page := self.get("/analyses", after=after))["next"] is not None:
            found += page["analyses"]
            after = page["next"]
        return found

    def stream(self, query="", **options):
        url = self.api.base_url.copy_with(scheme="ws", path=f"{self.path}/stream")
        options.setdefault("additional_headers", self.api.key_header)
        return connect(f"{url}?{query}", proxy=None, max_size=None, **options)


def unstamped(analyses):
    """Without `revision`, which is outside the promise."""
    return [{key: value for key, value in a.items() if key != "revision"} for a in analyses]


def problem(response, status=422):
    """The detail of a refusal, which must be a proper problem."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]

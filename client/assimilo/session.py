"""One server: its address and key, and how a request to it is retried or refused."""

import io
import logging
import os
import random
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, Self

import httpx
import numpy as np
import orjson
from numpy.typing import NDArray

from assimilo.encoding import to_json, to_query
from assimilo.errors import BY_STATUS, ApiError, BusyError, Fault, UnreachableError
from assimilo.steps import Exchange, Pause, Plan

log = logging.getLogger(__name__)

DEFAULT_URL = "http://127.0.0.1:8000"
JSON = {"Content-Type": "application/json"}
NPY = "application/x-npy"
_CONNECT_SECONDS = 10
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


def once(key: str | None = None) -> dict[str, str]:
    """The header by which the server knows a write again, however often it is attempted."""
    if key is not None and not (key and key.isascii() and key.isprintable() and key == key.strip()):
        raise ValueError("an idempotency key must be printable ASCII, with no space at its ends")
    return {"Idempotency-Key": key or str(uuid.uuid4())}


def http_options(url: str | None, api_key: str | None, timeout: float | None) -> dict[str, Any]:
    """The arguments of an httpx client."""
    url = url or os.environ.get("ASSIMILO_URL") or DEFAULT_URL
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise ValueError(f"the server's address is not a URL: {error}") from None
    if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
        raise ValueError(f"the server's address must be like {DEFAULT_URL}")
    key = (os.environ.get("ASSIMILO_API_KEY", "") if api_key is None else api_key).strip()
    if not key.isprintable():
        raise ValueError("the API key must be one line of printable text")
    return {
        "base_url": address,
        "headers": {"Authorization": f"Bearer {key}".encode()} if key else {},
        "timeout": httpx.Timeout(timeout, connect=_CONNECT_SECONDS),
        # A proxy named in the environment has no way to this machine's own server.
        "trust_env": address.host not in ("127.0.0.1", "::1", "localhost"),
    }


@dataclass(frozen=True)
class Session:
    http: httpx.Client | httpx.AsyncClient
    retry_seconds: float

    @property
    def url(self) -> str:
        return str(self.http.base_url.copy_with(userinfo=b"")).rstrip("/")

    def retrying_for(self, seconds: float) -> Self:
        return replace(self, retry_seconds=seconds)

    def get(self, path: str, **query: Any) -> Plan[Any]:
        return self.json(Exchange("GET", path, to_query(query)))

    def get_array(self, path: str, **query: Any) -> Plan[tuple[NDArray[Any], httpx.Headers]]:
        response = yield from self.request(Exchange("GET", path, to_query(query), {"Accept": NPY}))
        return np.load(io.BytesIO(response.content)), response.headers

    def write(
        self, method: str, path: str, content: Any, key: str | None = None, **query: Any
    ) -> Plan[Any]:
        headers = JSON | once(key)
        return self.json(Exchange(method, path, to_query(query), headers, to_json(content)))

    def json(self, exchange: Exchange, *, repeatable: bool = True) -> Plan[Any]:
        return self.parsed((yield from self.request(exchange, repeatable=repeatable)))

    def parsed(self, response: httpx.Response) -> Any:
        try:
            return orjson.loads(response.content)
        except orjson.JSONDecodeError:
            detail = f"the answer from {self.url} is not JSON; is that an Assimilo server?"
            raise ApiError(response.status_code, detail) from None

    def request(
        self, exchange: Exchange, *, repeatable: bool = True, deleting: bool = False
    ) -> Plan[httpx.Response]:
        """A successful answer. What is not `repeatable` is retried only if it never left."""
        deadline, backoff = None, _FIRST_PAUSE
        while True:
            failure: Exception
            try:
                response: httpx.Response = yield exchange
            except httpx.RequestError as error:
                cause = str(error) or type(error).__name__
                failure = UnreachableError(f"no full answer from {self.url}: {cause}")
                failure.__cause__, least = error, 0.0
                passing = isinstance(error, httpx.TransportError if repeatable else _NEVER_SENT)
            else:
                # An attempt whose answer was lost may have done the deleting.
                if response.is_success or (deleting and deadline and response.status_code == 404):
                    return response
                failure = _refusal(response)
                failure.retry_after = least = _retry_after(response)
                passing = repeatable and isinstance(failure, BusyError)
            now = time.monotonic()
            deadline = deadline or now + self.retry_seconds
            if not passing or now + least >= deadline:
                raise failure
            # By chance, so that the clients of a restarted server do not all come at once.
            pause = min(least + backoff * random.uniform(0.5, 1), deadline - now)
            log.info("%s; trying again in %.1f s", failure, pause)
            yield Pause(pause)
            backoff = min(2 * backoff, _LONGEST_PAUSE)


def _refusal(response: httpx.Response) -> ApiError:
    status = response.status_code
    kind = BY_STATUS.get(status, ApiError)
    # A proxy's refusal is no problem document.
    with suppress(ValueError, LookupError, TypeError):
        problem = orjson.loads(response.content)
        return kind(status, str(problem["detail"]), read_faults(problem.get("errors", [])))
    elsewhere = f", pointing to {response.headers['location']}" if response.next_request else ""
    return kind(status, f"the server answered {status} {response.reason_phrase}{elsewhere}")


def read_faults(listed: list[dict[str, Any]]) -> list[Fault]:
    return [Fault(fault["field"], fault["cause"], fault.get("record")) for fault in listed]


def _retry_after(response: httpx.Response) -> float:
    given = response.headers.get("retry-after", "0")
    with suppress(ValueError):
        return max(0.0, float(given))
    with suppress(ValueError, TypeError):
        return max(0.0, (parsedate_to_datetime(given) - datetime.now(UTC)).total_seconds())
    return 0.0

"""Who may do what. This runs before routing, so a stranger learns nothing from a 404 or a 422."""

import hmac
import ipaddress
import re
from enum import Flag, auto
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from assimilo_service.dashboard.assets import PREFIX as DASHBOARD
from assimilo_service.problems import INFLUX_WRITE, ProblemError
from assimilo_service.settings import Settings

DOCS_ASSETS = "/docs-assets"
_PROBES = ("/healthz", "/readyz")
_PAGES = re.compile(rf"/|/docs|/openapi\.json|{DOCS_ASSETS}/[\w.-]+|{DASHBOARD}/[\w./-]+")
_OBSERVATIONS = re.compile(rf"/v1/experiments/[^/]+/observations|{INFLUX_WRITE}")
# These are POSTs only because they have a body.
_QUESTIONS = re.compile(r"/v1/experiments/[^/]+/(forecasts|placement)|/v1/analyze|/v1/twins")


class Rights(Flag):
    READ = auto()
    WRITE = auto()
    """Post readings."""
    MANAGE = auto()
    ALL = READ | WRITE | MANAGE


class AccessControl:
    """Leaves `rights` in the scope, and for a WebSocket the `subprotocol` to answer with."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        self._keys = [
            (key.encode(), rights)
            for keys, rights in (
                (settings.api_keys, Rights.ALL),
                (settings.read_keys, Rights.READ),
                (settings.write_keys, Rights.WRITE),
            )
            for key in keys
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan" and scope["path"] not in _PROBES:
            try:
                self._admit(scope)
            except ProblemError as problem:
                await problem.response(scope["path"])(scope, receive, send)
                return
        await self._app(scope, receive, send)

    def _admit(self, scope: Scope) -> None:
        headers, offered = Headers(scope=scope), scope.get("subprotocols", [])
        # A browser drops a connection that does not pick one of the subprotocols that it offers.
        scope["subprotocol"] = next(iter(offered), None)
        if not self._keys:
            self._check_same_origin(headers)
            scope["rights"] = Rights.ALL
            return
        if scope.get("method") in ("GET", "HEAD") and _PAGES.fullmatch(scope["path"]):
            return
        scheme, _, key = headers.get("authorization", "").partition(" ")
        rights = self._rights([*offered, key.strip() * (scheme.lower() in ("bearer", "token"))])
        if not rights:
            raise ProblemError(
                401,
                "send a valid key, as `Authorization: Bearer KEY`",
                {"WWW-Authenticate": "Bearer"},
            )
        if not rights & _enough(scope):
            raise ProblemError(403, f"this key may only {_in_words(rights)}")
        scope["rights"] = rights

    def _rights(self, candidates: list[str]) -> Rights:
        rights = Rights(0)
        for candidate in candidates:
            for key, granted in self._keys:
                if hmac.compare_digest(candidate.encode("latin-1", "replace"), key):
                    rights |= granted
        return rights

    def _check_same_origin(self, headers: Headers) -> None:
        """With no keys, only this stands between a web page and the visitor's own gateway."""
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_own_host(host):
            raise ProblemError(
                403, "this Host is not known; list it in ASSIMILO_ALLOWED_HOSTS, or set keys"
            )
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        embedded = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if foreign or (embedded and headers.get("sec-fetch-dest") != "document"):
            raise ProblemError(403, "a gateway with no keys refuses pages from another Origin")

    def _is_own_host(self, host: str) -> bool:
        """A stranger can point a name at this machine, but not serve a page from its address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if name != "localhost" and name not in map(str.lower, self._settings.allowed_hosts):
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True


def _enough(scope: Scope) -> Rights:
    """Any one of these rights lets the request through."""
    if scope["type"] == "websocket" or scope["path"] == "/ping":
        return Rights.READ | Rights.WRITE
    if scope["method"] in ("GET", "HEAD"):
        return Rights.READ
    if scope["method"] == "POST" and _QUESTIONS.fullmatch(scope["path"]):
        return Rights.READ
    if scope["method"] == "POST" and _OBSERVATIONS.fullmatch(scope["path"]):
        return Rights.WRITE
    return Rights.MANAGE


def _in_words(rights: Rights) -> str:
    words = {Rights.READ: "read", Rights.WRITE: "post readings"}
    return " and ".join(word for right, word in words.items() if right in rights)

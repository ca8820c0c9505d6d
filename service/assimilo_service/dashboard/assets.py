"""The dashboard's files, compressed once and served under a strict content security policy."""

import base64
import gzip
import hashlib
import json
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response

from assimilo_core.filters import FILTERS
from assimilo_service.problems import ProblemError

router = APIRouter(include_in_schema=False)

PREFIX = "/dashboard"
STATIC = Path(__file__).with_name("static")
PLOTLY = "plotly.min.js"
FILTER_KEYS = "filter-keys.js"
_MEDIA_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".csv": "text/csv",
    ".svg": "image/svg+xml",
}
_EMPTY_HASH = base64.b64encode(hashlib.sha256(b"").digest()).decode()
POLICY = "; ".join(
    (
        "default-src 'none'",
        "script-src 'self'",
        # Plotly adds an empty style element, and fills it rule by rule.
        f"style-src 'self' 'sha256-{_EMPTY_HASH}'",
        # It paints a heatmap into an image.
        "img-src 'self' data:",
        "connect-src 'self'",
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
    )
)


@dataclass(frozen=True)
class Asset:
    gzipped: bytes
    etag: str

    @classmethod
    def of(cls, content: bytes) -> "Asset":
        return cls(gzip.compress(content, 5), f'W/"{hashlib.sha256(content).hexdigest()[:32]}"')


@cache
def _files() -> dict[str, Path]:
    """Only these are served, so no URL is ever made into a path."""
    files = {
        path.relative_to(STATIC).as_posix(): path
        for path in STATIC.rglob("*")
        if path.suffix in _MEDIA_TYPES
    }
    # Found without importing it: only its JavaScript is wanted.
    if (plotly := find_spec("plotly")) and plotly.origin:
        files[PLOTLY] = Path(plotly.origin).with_name("package_data") / PLOTLY
    return files


@lru_cache(256)
def _asset(path: Path, modified: int) -> Asset:
    return Asset.of(path.read_bytes())


@cache
def _filter_keys() -> Asset:
    """A module written from `FILTERS`, so that the page needs no list of its own."""
    keys = {cls.model_fields["type"].default: list(cls.model_fields) for cls in FILTERS}
    return Asset.of(f"export const FILTER_KEYS = {json.dumps(keys)};\n".encode())


# These two are not `async`, so that FastAPI reads and compresses in a thread.
@router.api_route("/", methods=["GET", "HEAD"])
def dashboard_page(request: Request) -> Response:
    return dashboard_file(request, "index.html")


@router.api_route(PREFIX + "/{name:path}", methods=["GET", "HEAD"])
def dashboard_file(request: Request, name: str) -> Response:
    if name == FILTER_KEYS:
        asset = _filter_keys()
    elif path := _files().get(name):
        asset = _asset(path, path.stat().st_mtime_ns)
    else:
        raise ProblemError(404, "the dashboard has no such file")
    headers = {
        "ETag": asset.etag,
        # Kept, but checked each time, so that an upgrade never mixes old modules with new.
        "Cache-Control": "no-cache",
        "Vary": "Accept-Encoding",
        "Content-Security-Policy": POLICY,
        "Referrer-Policy": "same-origin",
    }
    if asset.etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        content, headers["Content-Encoding"] = asset.gzipped, "gzip"
    else:
        content = gzip.decompress(asset.gzipped)
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[Path(name).suffix])

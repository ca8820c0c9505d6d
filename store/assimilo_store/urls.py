"""Lists of Redis URLs, and how to speak of one without its password."""

import re
from collections.abc import Sequence
from urllib.parse import unquote, urlsplit

# A password may hold a comma, and a socket's path a space, so only a new scheme starts a new URL.
_BETWEEN = re.compile(r"[\s,]+(?=[A-Za-z]+://)")


def split_urls(given: str | Sequence[str]) -> list[str]:
    """From one URL or several, with commas or spaces between them."""
    text = given if isinstance(given, str) else " ".join(given)
    return _BETWEEN.split(text.strip())


def addresses(urls: Sequence[str]) -> list[str]:
    """Fit for logs and errors."""
    return [_address(url) or f"#{number}" for number, url in enumerate(urls, 1)]


def _address(url: str) -> str | None:
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        return None
    # A password that was not percent-encoded could be anywhere in it.
    if "@" in parts.path + parts.query + parts.fragment:
        return None
    if parts.scheme == "unix":
        place = unquote(parts.path)
    elif host := parts.hostname:
        place = f"{f'[{host}]' if ':' in host else host}:{port or 6379}{parts.path.rstrip('/')}"
    else:
        return None
    database = re.search(r"(?:^|&)db=(\d+)", parts.query)
    return f"{place}/{database[1]}" if database else place

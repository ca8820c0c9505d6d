"""What the client raises. A mistake in an argument is a `ValueError` or a `TypeError`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from assimilo.results import Receipt


class Fault(NamedTuple):
    field: str
    cause: str
    record: int | None = None
    """A position in a list or a DataFrame, from 0; or a line of a file, from 1."""


class AssimiloError(Exception):
    stored: Receipt | None = None
    """From `send`: what was stored before the error, if anything."""


class UnreachableError(AssimiloError):
    """No full answer came, even on retrying. A write may or may not have landed."""


class ExperimentFailedError(AssimiloError):
    """The filter cannot go on until a reading is corrected or withdrawn."""


class TuningFailedError(AssimiloError):
    """A tuning has ended with no result."""


class StillWorkingError(AssimiloError, TimeoutError):
    """The time to wait ran out. The server goes on."""


class ApiError(AssimiloError):
    """The server's refusal."""

    retry_after = 0.0
    """The seconds that the server asked to be left alone."""

    def __init__(self, status: int, detail: str, errors: Sequence[Fault] = ()) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail
        self.errors = list(errors)

    def __str__(self) -> str:
        return self.detail


class InvalidError(ApiError):
    """400, 413, 415 or 422: the request is wrong, or past a limit."""


class UnreadableError(InvalidError, ValueError):
    """A file's bytes are not text in its encoding, or not whole gzip data."""


class AccessError(ApiError):
    """401 or 403: the key is missing, wrong, or may not do this."""


class NotFoundError(ApiError):
    """404."""


class ConflictError(ApiError):
    """409: the id is taken, or the experiment has moved on."""


class BusyError(ApiError):
    """429, 502, 503 or 504, even on retrying."""


BY_STATUS: dict[int, type[ApiError]] = {
    **dict.fromkeys((400, 413, 415, 422), InvalidError),
    **dict.fromkeys((401, 403), AccessError),
    404: NotFoundError,
    409: ConflictError,
    **dict.fromkeys((429, 502, 503, 504), BusyError),
}

"""A forecast in shares of its members, which together give the numbers of the whole."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.models.base import Model
from assimilo_core.randomness import Randomness


class InseparableError(Exception):
    """The model draws noise that depends on which members are advanced together."""


class Move(NamedTuple):
    """All that a forecast needs beside the members."""

    model: Model
    start: float
    interval: float
    randomness: Randomness
    inputs: Floats | None = None

    def advance(self, members: Floats) -> Floats:
        """`whole`, unless this thread is within `shared_out`."""
        spread = _advance.get()
        return spread(self, members) if spread else self.whole(members)

    def whole(self, members: Floats) -> Floats:
        model, start, interval, randomness, inputs = self
        if inputs is None:
            return model.advance(members, start, interval, randomness)
        return model.advance_driven(members, start, interval, randomness, inputs)

    def share(self, members: Floats, first: int, count: int) -> Floats:
        """What `whole` makes of these `members`, which start at `first` among `count`.

        They must be whole blocks; see `Model.member_block`.
        """
        randomness = _ShareOfRandomness(
            self.randomness.seed,
            self.randomness.time,
            self.randomness.exact_moments,
            range(first, first + members.shape[1]),
            count,
        )
        with np.errstate(all="ignore"):
            advanced = self._replace(randomness=randomness).whole(members.copy())
        if np.shape(advanced) != members.shape:
            raise InseparableError
        return np.asarray(advanced, np.float64)


_advance: ContextVar[Callable[[Move, Floats], Floats] | None] = ContextVar("advance", default=None)


@contextmanager
def shared_out(advance: Callable[[Move, Floats], Floats]) -> Iterator[None]:
    """Within it, `advance` makes each `Move` of this thread."""
    token = _advance.set(advance)
    try:
        yield
    finally:
        _advance.reset(token)


def stream_in_turn(randomness: Randomness, purpose: str, draws_each: int) -> np.random.Generator:
    """A stream from which the members take `draws_each` single-precision uniform numbers each,
    one block after another. A share starts where the members before it would have left off."""
    if not isinstance(randomness, _ShareOfRandomness):
        return randomness.stream(purpose)
    generator = randomness.of_all().stream(purpose)
    assert isinstance(generator.bit_generator, np.random.PCG64)
    # Each of its steps serves two such draws.
    pairs, odd = divmod(randomness.own.start * draws_each, 2)
    generator.bit_generator.advance(pairs)
    generator.random(odd, np.float32)
    return generator


@dataclass(frozen=True, slots=True)
class _ShareOfRandomness(Randomness):
    own: range = range(0)
    count: int = 0

    def of_all(self) -> Randomness:
        return Randomness(self.seed, self.time, self.exact_moments)

    def stream(self, purpose: str) -> np.random.Generator:
        raise InseparableError

    def noise(self, purpose: str, shape: tuple[int, ...], beside: Floats | None = None) -> Floats:
        """Its own columns of the whole ensemble's noise."""
        needs_the_others = self.exact_moments and beside is not None and shape[0] < self.count
        if shape[1:] != (len(self.own),) or needs_the_others:
            raise InseparableError
        noise = self.of_all().noise(purpose, (shape[0], self.count))
        return noise[:, self.own.start : self.own.stop].copy()

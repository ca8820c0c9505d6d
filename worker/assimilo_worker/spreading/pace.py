"""Whether a forecast repays being spread, and in what shares. None of this changes its numbers."""

import math
import time
from dataclasses import dataclass

from assimilo_core.arrays import Floats
from assimilo_core.models.base import Model
from assimilo_core.shares import Move
from assimilo_store.shares import MOST_UNREAD_BYTES

# Fewer operations than this take some milliseconds, and are not even timed.
LEAST_WORK = 5e6
# About what a byte takes to a helper and back on a gigabit link. Computing it must take longer.
SECONDS_A_BYTE = 2e-8
# Shares are as small as lets their messages pay, so that all workers finish together.
SHARE_SECONDS, MOST_SHARE_BYTES = 0.05, MOST_UNREAD_BYTES // 3
# Beside arrays of this size, the cost of a model's calls is slight.
AMPLE_BYTES = 256 << 10
# Else a share is wide enough once twice as many members take this much longer.
IN_PROPORTION = 1.7
# A share is late after this many times the holder's own time for one, and the slack.
PATIENCE, SLACK_SECONDS = 1.5, 0.1


def may_be_costly(move: Move, members: Floats) -> bool:
    """And can be cut into shares that fit in a message."""
    model, (size, count) = move.model, members.shape
    if not (block := model.member_block) or count <= block or _outruns_promise(model):
        return False
    if model.step and _steps(move) * count * max(model.step_cost, size) < LEAST_WORK:
        return False
    return members[:, :block].nbytes <= MOST_SHARE_BYTES


def _outruns_promise(model: Model) -> bool:
    """Whether a subclass has its own way to advance, and only inherits `member_block`."""
    names = {"member_block", "advance", "advance_driven"}
    last_word = next(vars(kind) for kind in type(model).__mro__ if names & vars(kind).keys())
    return "member_block" not in last_word


@dataclass
class Pace:
    """Of one experiment's model, on this worker."""

    narrowest: int
    """Whole blocks, or all the members. Fewer would take nearly as long."""
    seconds: float = math.inf
    """For one step of one member; infinite until it is timed."""

    def repays(self, move: Move, members: Floats, least_seconds: float) -> bool:
        count = members.shape[1]
        enough = max(least_seconds, SECONDS_A_BYTE * members.nbytes)
        return count > self.narrowest and self._time(move, count) > enough

    def width(self, move: Move, members: Floats) -> int:
        quick = math.ceil(SHARE_SECONDS / self._time(move, self.narrowest))
        fitting = MOST_SHARE_BYTES // members[:, : self.narrowest].nbytes
        return self.narrowest * min(quick, fitting)

    def patience(self, move: Move, width: int) -> float:
        return PATIENCE * self._time(move, width) + SLACK_SECONDS

    def timed(self, move: Move, members: Floats, share: range) -> Floats:
        started = time.perf_counter()
        advanced = move.share(members[:, share.start : share.stop], share.start, members.shape[1])
        counted = max(len(share), self.narrowest)
        self.seconds = (time.perf_counter() - started) / (_steps(move) * counted)
        return advanced

    def learn(self, move: Move, members: Floats, advanced: Floats) -> int:
        """Time ever wider shares from the first member on. Returns how many are in `advanced`."""
        done, count, narrower = 0, members.shape[1], math.inf
        while True:
            share = range(count)[done : done + self.narrowest]
            advanced[:, done : share.stop] = self.timed(move, members, share)
            done, seconds = share.stop, self._time(move, self.narrowest)
            if seconds > IN_PROPORTION * narrower:
                self.narrowest //= 2
                return done
            if members[:, : self.narrowest].nbytes >= AMPLE_BYTES:
                return done
            if done == count:
                self.narrowest = count
                return done
            self.narrowest, narrower = 2 * self.narrowest, seconds

    def _time(self, move: Move, count: int) -> float:
        return self.seconds * _steps(move) * count


def _steps(move: Move) -> float:
    step = move.model.step
    return max(move.interval / step, 1) if step else 1

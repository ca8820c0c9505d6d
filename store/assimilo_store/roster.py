"""Which Redis servers share the experiments, and which of them may hold a given id.

A roster is a set of facts that only grows, so copies merge by union, in any order:

    server NAME ADDRESS   a server has been given its lasting name
    lineup NAME…          new experiments are, or once were, dealt among these
    closed NAME           it takes no new experiments
    retired NAME          it is no longer asked for any
    agreed DIGEST         every member has stored the other facts, whose digest this is
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Roster:
    facts: frozenset[str] = frozenset()

    def including(self, facts: Iterable[str]) -> "Roster":
        merged = self.facts.union(facts)
        return self if merged == self.facts else Roster(merged)

    @cached_property
    def members(self) -> dict[str, str]:
        """By name, the address that each had when it joined."""
        named = (fact.partition(" ") for fact in self._of_kind("server"))
        return {name: address for name, _, address in named if name not in self.retired}

    @cached_property
    def retired(self) -> set[str]:
        return set(self._of_kind("retired"))

    @cached_property
    def open(self) -> list[str]:
        """The members that take new experiments."""
        return sorted(self.members.keys() - self._of_kind("closed"))

    @cached_property
    def is_agreed(self) -> bool:
        """Only then may an experiment be placed: any gateway can learn where to look for it."""
        return bool(self.open) and self._agreement in self.facts

    def with_lineup(self) -> "Roster":
        return self.including([f"lineup {' '.join(self.open)}"])

    def with_agreement(self) -> "Roster":
        return self.including([self._agreement])

    def home(self, experiment_id: str) -> str:
        """Where a new experiment goes."""
        return _winner(self.open, experiment_id)

    def candidates(self, experiment_id: str) -> list[str]:
        """Its home, and those that earlier lineups gave it. No other server can hold it."""
        winners = (_winner(lineup, experiment_id) for lineup in self._lineups if lineup)
        return [name for name in dict.fromkeys(winners) if name not in self.retired]

    @cached_property
    def _lineups(self) -> list[list[str]]:
        return [self.open, *map(str.split, self._of_kind("lineup"))]

    @cached_property
    def _agreement(self) -> str:
        others = sorted(fact for fact in self.facts if not fact.startswith("agreed "))
        return "agreed " + hashlib.sha256("\n".join(others).encode()).hexdigest()[:16]

    def _of_kind(self, kind: str) -> list[str]:
        split = (fact.partition(" ") for fact in sorted(self.facts))
        return [rest for first, _, rest in split if first == kind]


def _winner(lineup: list[str], experiment_id: str) -> str:
    """Rendezvous hashing: a server that joins wins its share of the ids, and the rest stay."""
    encoded = experiment_id.encode(errors="surrogatepass")
    return max(lineup, key=lambda name: hashlib.sha256(name.encode() + encoded).digest())

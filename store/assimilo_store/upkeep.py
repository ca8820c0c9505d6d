"""What an operator does with several Redis servers: looking them over, and retiring one."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from assimilo_store.errors import StoreError
from assimilo_store.membership import Membership, Server


class Standing(NamedTuple):
    address: str
    name: str | None
    state: Literal["open", "closed", "retired", "alone", "away"]
    workers: int | None = None
    experiments: int | None = None
    trouble: str | None = None


async def survey(membership: Membership) -> list[Standing]:
    """Changes nothing."""
    membership.check_distinct()
    in_use, retired = membership.in_use, membership.roster.retired
    return [
        *(_standing(membership, s) for s in membership.servers if s in in_use or s.name in retired),
        *(
            Standing(absence.address, name, "away", trouble=absence.cause)
            for name, absence in membership.missing.items()
        ),
    ]


async def retire_once_empty(membership: Membership, given: Sequence[str]) -> list[str]:
    """Close these servers, and retire them unless they hold experiments. Returns their ids."""
    names = _members(membership, given)
    # Once a server has stored this, it refuses any experiment that was on its way to it.
    await membership.change(*(f"closed {name}" for name in names))
    left = [each for name in names for each in await membership.present[name].ids()]
    if not left:
        await membership.change(*(f"retired {name}" for name in names))
    return sorted(left)


async def retire_lost(membership: Membership, given: Sequence[str]) -> None:
    names = _members(membership, given)
    for name in names:
        if server := membership.present.get(name):
            raise StoreError(f"Redis server {server.address} answers, so it is not lost")
    # Its URL may still be listed, and would be taken for a newcomer's that has to be waited for.
    membership.servers = [server for server in membership.servers if not server.fault]
    await membership.change(*(f"retired {name}" for name in names))


def _standing(membership: Membership, server: Server) -> Standing:
    roster, address, name = membership.roster, server.address, server.name
    if server.fault:
        return Standing(address, None, "away", trouble=server.fault)
    counts = server.workers, server.experiments
    if name in roster.retired:
        return Standing(address, name, "retired", *counts)
    trouble = None if server.workers else "it has no worker"
    if not name:
        return Standing(address, None, "alone", *counts, trouble)
    return Standing(address, name, "open" if name in roster.open else "closed", *counts, trouble)


def _members(membership: Membership, given: Sequence[str]) -> set[str]:
    known = {
        **{absence.address: name for name, absence in membership.missing.items()},
        **{server.address: name for name, server in membership.present.items()},
        **{name: name for name in membership.roster.members},
    }
    # What was given is not repeated: it may be a whole URL, with its password.
    if not known.keys() >= set(given):
        raise StoreError("that is no server in use; `assimilo servers` shows addresses and names")
    names = {known[each] for each in given}
    if names >= set(membership.roster.open):
        raise StoreError("that would leave no server for new experiments; add another first")
    return names

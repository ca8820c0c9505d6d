"""The keys that Python touches directly. lua/prelude.lua has the same names, and the rest."""

FORMAT = 4
PREFIX = "assimilo:"

EXPERIMENTS = f"{PREFIX}experiments"
TRASH = f"{PREFIX}trash"
BELL = f"{PREFIX}bell"
EVENTS = f"{PREFIX}events"
SHARED_QUEUE = "assimilo"


def key(token: str, part: str) -> str:
    """A key of one experiment. Its token is new at each creation and holds no text of a user's."""
    return f"{PREFIX}x:{token}:{part}"


def own_queue(worker: str) -> str:
    return f"{SHARED_QUEUE}:{worker}"

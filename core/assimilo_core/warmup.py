"""Compiling the kernels ahead of the first real cycle."""

import time
from collections.abc import Callable, Iterator

from numba.core import event

from assimilo_core.assimilator import Assimilator
from assimilo_core.diagnostics import diagnose
from assimilo_core.filters import FILTERS
from assimilo_core.filters.base import Filter
from assimilo_core.filters.kalman import Kalman
from assimilo_core.filters.letkf import Letkf
from assimilo_core.filters.local_particle import LocalParticle
from assimilo_core.jit import is_compiled
from assimilo_core.models import MODELS
from assimilo_core.models.base import Model
from assimilo_core.models.external import External

_ON_FIRST_USE = (Letkf, LocalParticle)
# With so few members, `letkf` localizes.
_SETTINGS = {"members": 7, "inflation": {"multiplicative": 1.1, "self_tuning": True}}
# A long step is told of again.
_REMINDER_SECONDS = 5.0
# Each that is compiled leaves some 2 MB behind.
_MANY_FUNCTIONS = 70


def is_warm() -> bool:
    """Whether an earlier start has compiled the kernels, going by the last that a cycle needs."""
    return is_compiled(diagnose)


def warm_up(everything: bool = False) -> Iterator[str]:
    """Run each filter, and each model, briefly. Yields a filter's name beforehand.

    A process keeps the memory that compiling takes. So the costly models, and the filters with
    large kernels of their own, are compiled on first use, unless `everything` is asked for.
    """
    models = [model for model in example_models() if everything or not model.costly]
    tried: set[str] = set()
    for method in map(example_of, _filters(everything)):
        yield method.type
        suited = [model for model in models if method.objection(model) is None]
        for model in [model for model in suited if model.type not in tried] or suited[:1]:
            run_briefly(model, method)
            tried.add(model.type)


def warm_up_aloud(
    tell: Callable[[str], None], relieve: Callable[[int], None] = lambda _: None
) -> None:
    """Tell of each step that has to compile. With all in the cache, nothing is told.

    `relieve` gets the number of steps done, whenever compiling has left much memory behind.
    """
    occasion = "not yet cached" if is_warm() else "first start"
    herald, count = _Herald(tell), len(_filters())
    with event.install_listener("numba:compile", herald):
        for done, name in enumerate(warm_up()):
            if herald.compiled >= _MANY_FUNCTIONS:
                relieve(done)
            herald.news = f"{occasion}: compiling the {name} filter ({done + 1} of {count})"
    if herald.compiled:
        relieve(count)


class _Herald(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[str], None]) -> None:
        self.news, self.compiled = "", 0
        self._tell, self._told = tell, ""
        self._started = self._told_at = time.monotonic()

    def on_start(self, _: object) -> None:
        self.compiled += 1
        now = time.monotonic()
        if self.news != self._told or now > self._told_at + _REMINDER_SECONDS:
            if self.news != self._told:
                self._started = now
            self._tell(f"{self.news}, {now - self._started:.0f} s on it so far")
            self._told, self._told_at = self.news, now

    def on_end(self, _: object) -> None:
        pass


def _filters(everything: bool = False) -> list[type[Filter]]:
    return [cls for cls in FILTERS if everything or cls not in _ON_FIRST_USE]


def example_models() -> list[Model]:
    return [cls.example() for cls in MODELS if cls is not External]


def example_of(cls: type[Filter]) -> Filter:
    return cls.model_validate(_SETTINGS if "inflation" in cls.model_fields else {})


def run_briefly(model: Model, method: Filter) -> None:
    sensors = [{"id": "a", "variable": 0, "std": 0.1}]
    if not method.plain_sensors_only:
        sensors.append({"id": "b", "variable": 0, "std": 0.1, "error": "student_t"})
    initial = {"mean": 0, "std": 1}
    spec = {"model": model, "filter": method, "sensors": sensors, "initial": initial}
    times = (0.0, model.step or 1.0)
    records = [{"time": time, "values": [1.0] * len(sensors)} for time in times]
    # Without quality control, `kalman` has a `Routine`.
    for quality in (True, False) if isinstance(method, Kalman) else (True,):
        list(Assimilator(spec | {"quality": quality}).run(records))

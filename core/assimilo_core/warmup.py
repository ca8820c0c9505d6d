"""Compiling the kernels ahead of the first real cycle."""

from collections.abc import Iterator

from assimilo_core.assimilator import Assimilator
from assimilo_core.filters import FILTERS
from assimilo_core.models import MODELS


def warm_up() -> Iterator[str]:
    """Run each filter briefly on each model that it suits, yielding its name beforehand."""
    models = [cls.example() for cls in MODELS]
    for cls in FILTERS:
        settings = {"inflation": {"multiplicative": 1.1}} if "inflation" in cls.model_fields else {}
        method = cls.model_validate(settings)
        yield method.type
        for model in models:
            if method.objection(model) is None:
                sensor = {"id": "a", "variable": 0, "std": 0.1}
                assimilator = Assimilator({"model": model, "filter": method, "sensors": [sensor]})
                times = (0.0, model.step or 1.0)
                list(assimilator.run({"time": time, "values": [1.0]} for time in times))

"""A spec as it is stored: the core's, how much history to keep, and how to read line protocol."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, Self

import orjson
from pydantic import AfterValidator, Field, ValidationError

from assimilo_core.errors import InputError, quoted
from assimilo_core.fields import Count, Name, Spec, input_errors
from assimilo_core.sensors import Sensor
from assimilo_core.spec import ExperimentSpec
from assimilo_store.errors import UnreadableSpecError

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
LONG_TEXT = 1 << 18


class Retention(Spec):
    cycles: Annotated[Count, Field(ge=1)] | None = None
    """Keep at least this many of the newest cycles, with their readings. Null keeps all."""


def _check_template(template: str) -> str:
    if not {"{", "}"}.isdisjoint(_PLACEHOLDER.sub("", template)):
        raise InputError(
            f"{quoted(template)} has a stray brace; write {{measurement}}, {{field}}, or a tag's "
            "name in braces"
        )
    return template


class LineRule(Spec):
    """Names the sensor of each field of line protocol that passes the filters."""

    sensor: Annotated[Name, AfterValidator(_check_template)]
    """A template of `{measurement}`, `{field}` and `{TAG}` or `{tag.TAG}`."""
    measurement: Name | None = None
    tags: Annotated[dict[Name, Name], Field(max_length=32)] | None = None
    """The values that these tags must have."""
    fields: Annotated[list[Name], Field(min_length=1, max_length=1000)] | None = None

    def name(self, measurement: str, tags: Mapping[str, str], field: str) -> str | None:
        """None if a filter fails, or a tag of the template is absent."""
        if (
            self.measurement not in (None, measurement)
            or (self.fields and field not in self.fields)
            or (self.tags and not self.tags.items() <= tags.items())
        ):
            return None
        parts, own = self._parts.copy(), {"measurement": measurement, "field": field}
        for index in range(1, len(parts), 2):
            key = parts[index]
            if (text := own.get(key) or tags.get(key.removeprefix("tag."))) is None:
                return None
            parts[index] = text
        return "".join(parts)

    @cached_property
    def _parts(self) -> list[str]:
        """Plain text and placeholders, in turn."""
        return _PLACEHOLDER.split(self.sensor)


def _with_sensors_built(given: dict[str, Any]) -> dict[str, Any]:
    """One by one, each in the memory that the last one's text has left. All at once, 100,000
    sensors leave the process 300 MB larger."""
    sensors = given["sensors"]
    for index, sensor in enumerate(sensors):
        sensors[index] = Sensor.model_validate(sensor)
    return given


class StoredSpec(ExperimentSpec):
    retention: Retention = Retention()
    line_protocol: Annotated[list[LineRule], Field(min_length=1, max_length=100)] | None = None
    """The first rule that applies names a field's sensor. Without rules, it is the `sensor` tag
    for a field named `value`, else `{sensor}.{field}`."""

    @classmethod
    def read(cls, text: str | bytes) -> Self:
        if len(text) > LONG_TEXT:
            # Any fault is found again below, where it is worded with its place.
            with suppress(ValueError, TypeError, KeyError):
                return cls.model_validate(_with_sensors_built(orjson.loads(text)))
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            raise UnreadableSpecError(input_errors(error.errors())[0], text) from None

    @property
    def rough_bytes(self) -> int:
        """What its names take, in memory or as JSON: a measure of the work that they can cause."""
        return 64 * (self.model.dimension + len(self.sensors))

"""The base class and the field types from which every part of a spec is made."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    ValidationError,
    model_validator,
)

from assimilo_core.docstrings import field_docstring
from assimilo_core.errors import InputError, did_you_mean, quoted

Shaped = TypeVar("Shaped", bound=BaseModel)

# Squares and products of accepted numbers must stay finite.
LARGEST = 1e100
SMALLEST = 1e-100
LONGEST_NAME = 256
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_BRANCH = re.compile(r"<\w*>|\[key\]|(list|dict|function-\w+)\[.*")
_FROM_JSON = frozenset({type(None), bool, int, float, str, list, dict})
# Pydantic's words for these are Python's, or name our classes.
_EXPECTED = {
    "model_type": "an object",
    "dict_type": "an object",
    "list_type": "a list",
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text",
    "bool_type": "true or false",
}


def check_name(name: str) -> str:
    if not name.strip() or len(name) > LONGEST_NAME or _UNPRINTABLE.search(name):
        raise InputError(f"{quoted(name)} must be 1 to {LONGEST_NAME} printable characters")
    return name


def check_magnitude(number: float) -> float:
    if not -LARGEST <= number <= LARGEST:
        raise InputError(f"must be a finite number within ±{LARGEST:g}, not {quoted(number)}")
    return number


def _check_not_vanishing(number: float) -> float:
    if number < SMALLEST:
        raise InputError(f"must be at least {SMALLEST:g}, not {number:g}")
    return number


def significant(number: float) -> float:
    """To three digits: a default that was sampled or tuned is good for no more."""
    return float(f"{number:.3g}")


def check_distinct(names: Iterable[str], field: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{quoted(name)} appears {count} times; names must differ", field)


Number = Annotated[float, Field(strict=True, allow_inf_nan=False), AfterValidator(check_magnitude)]
NonNegative = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=0), AfterValidator(check_magnitude)
]
Positive = Annotated[
    float,
    Field(strict=True, allow_inf_nan=False, gt=0),
    AfterValidator(check_magnitude),
    AfterValidator(_check_not_vanishing),
]
Name = Annotated[str, Field(strict=True), AfterValidator(check_name)]
Count = Annotated[int, Field(strict=True, le=1_000_000_000)]
# A long list's first fault is enough; wording a million of them would take minutes.
FIRST_FAULT = Field(fail_fast=True)
Numbers = Annotated[list[Number], FIRST_FAULT]
NumbersByName = Annotated[dict[str, Number], FIRST_FAULT]


class Spec(BaseModel):
    """Frozen settings, whose fields are at once parameters, validation and schema."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core_schema: Any, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        schema = handler(core_schema)
        shapes = handler.resolve_ref_schema(schema).get("properties", {})
        for name, field in cls.model_fields.items():
            if (key := field.alias or name) in shapes and (text := field_docstring(cls, name)):
                shapes[key].setdefault("description", text)
        return schema

    @model_validator(mode="before")
    @classmethod
    def _plain_and_known(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = cls.__pydantic_fields__
        if not given.keys() <= known.keys():
            key = next(key for key in given if key not in known)
            hint = did_you_mean(str(key), known) or f"; the keys are {', '.join(known)}"
            raise InputError(f"unknown key{hint}", quoted(key).strip("'"))
        if _FROM_JSON.issuperset(map(type, given.values())):
            return given
        return {
            key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for key, value in given.items()
        }

    @classmethod
    def parse(cls, given: Self | Mapping[str, Any]) -> Self:
        """`model_validate`, raising the first fault as an `InputError`."""
        return validated(cls, given)

    def replace(self, **changes: Any) -> Self:
        """A validated copy. Unlike `model_copy`, it carries no cached property along."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)

    def __eq__(self, other: object) -> bool:
        # Pydantic would compare cached arrays too.
        return type(other) is type(self) and all(
            getattr(self, name) == getattr(other, name) for name in type(self).model_fields
        )


def validated(shape: type[Shaped], given: object) -> Shaped:
    """`given` as any pydantic class, or its first fault as an `InputError`."""
    try:
        return shape.model_validate(given)
    except ValidationError as error:
        raise input_errors(error.errors())[0] from None


def input_errors(findings: Iterable[Mapping[str, Any]]) -> list[InputError]:
    """Pydantic's findings, with paths as the user wrote them."""
    found = []
    for item in findings:
        # A union's branches show up in the path.
        path = [
            f"[{part}]" if isinstance(part, int) else f".{part}"
            for part in item["loc"]
            if not (isinstance(part, str) and _BRANCH.fullmatch(part))
        ]
        field = "".join(path).lstrip(".")
        cause = item.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            found.append(cause.within(field) if field else cause)
        else:
            found.append(InputError(_in_plain_words(item), field))
    return found


def _in_plain_words(finding: Mapping[str, Any]) -> str:
    kind, limits = finding["type"], finding.get("ctx", {})
    if kind == "missing":
        return "missing; it is required"
    if kind == "too_short":
        return f"has {limits['actual_length']} entries; it needs at least {limits['min_length']}"
    if kind == "too_long":
        return f"has too many entries; the limit is {limits['max_length']}"
    message = f"should be {_EXPECTED[kind]}" if kind in _EXPECTED else finding["msg"]
    message = message.removeprefix("Input ").removeprefix("String ")
    return f"{message[0].lower()}{message[1:]}, not {quoted(finding['input'])}"

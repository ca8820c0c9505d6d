"""Unions that report only the faults of the branch that the user meant."""

from collections.abc import Sequence
from typing import Annotated, Any, Union

from pydantic import BeforeValidator, Discriminator, Tag

from assimilo_core.errors import InputError, did_you_mean, quoted
from assimilo_core.fields import Spec

_KINDS = {int: "number", float: "number", str: "text", list: "list", tuple: "list", dict: "object"}


def by_type(classes: Sequence[type[Spec]]) -> Any:
    """One of `classes`, chosen by its `type` key."""
    named = {cls.model_fields["type"].default: cls for cls in classes}

    def type_of(given: Any) -> Any:
        return given.get("type") if isinstance(given, dict) else getattr(given, "type", None)

    def check(given: Any) -> Any:
        name = type_of(given)
        if isinstance(name, str) and name in named:
            return given
        choices = f"must be one of {', '.join(named)}"
        if not isinstance(given, dict):
            raise InputError(f"should be an object with a `type`, not {quoted(given)}")
        if name is None:
            raise InputError(f"missing; it {choices}", "type")
        raise InputError(f"{choices}, not {quoted(name)}{did_you_mean(str(name), named)}", "type")

    choice = _tagged(named, type_of, "should name its type")
    return Annotated[choice, BeforeValidator(check)]


def by_shape(**branches: Any) -> Any:
    """One of `branches`, chosen by JSON kind: `number`, `text`, `list` or `object`."""

    def kind_of(given: Any) -> str:
        if isinstance(given, Spec):
            return "object"
        return next((kind for cls, kind in _KINDS.items() if isinstance(given, cls)), "")

    return _tagged(branches, kind_of, f"should be one of: {', '.join(branches)}")


def _tagged(branches: dict[str, Any], choose: Any, message: str) -> Any:
    # The angle brackets let `input_errors` tell a branch's label from a key.
    members = tuple(Annotated[branch, Tag(f"<{name}>")] for name, branch in branches.items())
    discriminator = Discriminator(
        lambda given: f"<{choose(given)}>", custom_error_type="kind", custom_error_message=message
    )
    return Annotated[Union[members], discriminator]  # noqa: UP007

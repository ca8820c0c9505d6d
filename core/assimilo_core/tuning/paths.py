"""Finding and setting numbers in a spec's JSON, by paths such as `sensors[*].std`."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from assimilo_core.errors import InputError, did_you_mean, quoted

Tree = dict[str, Any]
Address = tuple[str | int, ...]

EVERY = "*"
RADIUS: Address = ("filter", "localization", "radius")
_PLAIN = r"[^.\[\]]+"
# In quotes, a name may hold anything, and is never taken for an index or for `*`.
_QUOTED = r'"(?:[^"\\\x00-\x1f]|\\["\\])+"'
_BRACKETED = rf'{_QUOTED}|[^\]"][^\]]*'
_PATH = re.compile(rf"{_PLAIN}(\.{_PLAIN}|\[({_BRACKETED})\])*")
_STEP = re.compile(rf"\[({_BRACKETED})\]|({_PLAIN})")
_PARTS = ("model", "sensors", "filter", "initial")
_SAME_READINGS = "it decides which readings count, so scores could not be compared"
_FIXED = {
    "seed": "it only picks the random numbers",
    **dict.fromkeys(("quality", "window", "earliest", "latest", "retention"), _SAME_READINGS),
}
_FIXED_IN_SENSORS = {
    "variable": "it says where the sensor is",
    "scale": "it changes the readings themselves, so scores could not be compared",
    "offset": "it changes the readings themselves; give the sensor a `bias`, which is estimated",
    **dict.fromkeys(("min", "max", "missing"), _SAME_READINGS),
}
# These can be tuned, but would bury the rest in a list.
_LAYOUT = {"points", "grid", "position", "positions", "weights", "variables", "schedule", "dt"}
_LIMITS = {"bounds", "min", "max"}
# Their keys are the user's own names, which may be any of the above.
_NAMED = {"model.parameters", "model.noise", "model.inputs", "initial.mean", "initial.std"}
_MOST_LISTED_ENTRIES = 12


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def value_at(tree: Any, address: Address) -> Any:
    """None where it, or what would hold it, is unset."""
    for step in address:
        tree = tree.get(step) if isinstance(tree, dict) else tree[step] if tree else None
    return tree


def with_values(tree: Any, values: dict[Address, float]) -> Any:
    """A copy that shares whatever stays as it is."""
    if () in values:
        return values[()]
    below: dict[str | int, dict[Address, float]] = {}
    for address, value in values.items():
        below.setdefault(address[0], {})[address[1:]] = value
    changed: Any = (tree or {}).copy()
    for step, inner in below.items():
        changed[step] = with_values(value_at(tree, (step,)), inner)
    return changed


def as_patch(tree: Any, addresses: list[Address]) -> Any:
    """The least of `tree` that holds these, as a merge patch, in which a list comes whole."""
    if not isinstance(tree, dict):
        return tree
    return {
        key: as_patch(tree[key], [address[1:] for address in addresses if address[0] == key])
        for key in dict.fromkeys(address[0] for address in addresses)
    }


def resolve(tree: Tree, path: str) -> list[Address]:
    """The places that share the number. They may be unset, but hold nothing else."""
    if not _PATH.fullmatch(path):
        hint = '; a name with brackets goes in quotes, as in sensors["t[0]"].std'
        raise InputError(
            f"{quoted(path)} is not a path such as 'sensors[*].std'{hint * (']' in path)}"
        )
    found: list[Address] = [()]
    for bracketed, plain in _STEP.findall(path):
        found = [
            (*address, step)
            for address in found
            for step in _steps(value_at(tree, address), bracketed or plain)
        ]
    if reason := next(filter(None, map(_why_fixed, found)), None):
        raise InputError(f"{quoted(path)} cannot be tuned: {reason}")
    numbers = [address for address in found if is_number(value_at(tree, address))]
    unset = [address for address in found if value_at(tree, address) is None]
    if not (numbers or unset) and any(map(partial(_is_formula, tree), found)):
        raise InputError(
            f"{quoted(path)} is a formula; to tune a number in it, make that a model parameter"
        )
    if not (found := numbers or unset):
        raise no_number(tree, path)
    mirrored = [(*at[:-2], at[-1], at[-2]) for at in found if _is_covariance(at)]
    return list(dict.fromkeys(found + mirrored))


def no_number(tree: Tree, path: str) -> InputError:
    known = [*tunable(tree)]
    last = _STEP.findall(path)[-1][1]
    near = [each for each in known if each.startswith((f"{path}.", f"{path}["))]
    near += [each for each in known if each.endswith(f".{path}")]
    near += [each for each in known if each.replace(f"[{EVERY}]", "") == path]
    hint = f"; did you mean {quoted(near[0])}?" if near else did_you_mean(path, known)
    by_key = {each.rpartition(".")[2]: each for each in reversed(known)}
    if not hint and last in by_key:
        hint = f"; did you mean {quoted(by_key[last])}?"
    hint = hint or f"; some that do are {', '.join(known[:6])}"
    return InputError(f"{quoted(path)} names no number of this spec{hint}")


def tunable(tree: Tree) -> dict[str, float | None]:
    """The paths worth offering, with their values. None is unset, or differs between sensors."""
    found: dict[str, float | None] = dict(_listed(tree["model"], "model"))
    sensors = [
        {key: value for key, value in sensor.items() if key not in _FIXED_IN_SENSORS}
        for sensor in tree["sensors"]
    ]
    shared: dict[str, set[float]] = {}
    for sensor in sensors:
        for path, value in _listed(sensor, f"sensors[{EVERY}]"):
            shared.setdefault(path, set()).add(value)
    found |= {path: min(own) if len(own) == 1 else None for path, own in shared.items()}
    for sensor in sensors if 1 < len(sensors) <= _MOST_LISTED_ENTRIES else ():
        found |= _listed(sensor, f"sensors{_bracketed(sensor['id'])}")
    found |= _listed(tree["filter"], "filter")
    if "localization" in tree["filter"]:
        found.setdefault("filter.localization.radius", None)
    return found | dict(_listed({**tree["initial"], "time": None}, "initial"))


def _listed(node: Any, path: str) -> Iterator[tuple[str, float]]:
    if isinstance(node, float):
        yield path, node
    elif isinstance(node, dict):
        for key in node if len(node) <= 50 else ():
            if path in _NAMED or key not in _LAYOUT | _LIMITS:
                step = f".{key}" if re.fullmatch(r"\w+", key) else _bracketed(key)
                yield from _listed(node[key], path + step)
    elif isinstance(node, list) and len(node) <= _MOST_LISTED_ENTRIES:
        for index, entry in enumerate(node):
            if isinstance(entry, list) and len(entry) == len(node) > 2:
                yield from _listed(entry[index], f"{path}[{index}][{index}]")
            else:
                yield from _listed(entry, f"{path}[{index}]")


def _bracketed(name: str) -> str:
    is_clear = name != EVERY and "]" not in name and not name.startswith('"')
    return f"[{name if is_clear else json.dumps(name, ensure_ascii=False)}]"


def _steps(node: Any, word: str) -> list[str | int]:
    name = json.loads(word) if re.fullmatch(_QUOTED, word) else word
    if node is None:
        return [name]
    if isinstance(node, dict):
        return [*node] if word == EVERY else [name] * (name in node)
    if not isinstance(node, list):
        return []
    if word == EVERY:
        return [*range(len(node))]
    for index, entry in enumerate(node):
        if isinstance(entry, dict) and name in (entry.get("id"), entry.get("name")):
            return [index]
    return [int(word)] if word.isdecimal() and int(word) < len(node) else []


def _why_fixed(address: Address) -> str | None:
    if address[:2] == ("initial", "time"):
        return _SAME_READINGS
    if address[0] == "sensors" and len(address) > 2:
        return _FIXED_IN_SENSORS.get(str(address[2]))
    return None if address[0] in _PARTS else _FIXED.get(str(address[0]))


def _is_formula(tree: Tree, address: Address) -> bool:
    takes_one = address[:2] == ("model", "noise") or (address[0], address[-1]) == ("sensors", "std")
    return takes_one and isinstance(value_at(tree, address), str)


def _is_covariance(address: Address) -> bool:
    return len(address) > 2 and str(address[-3]).endswith("covariance")

"""Reading what an `equations` model gives by variable: its formulas, bounds and fast variables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from assimilo_core.bounds import Range
from assimilo_core.errors import InputError, did_you_mean, quoted
from assimilo_core.fields import check_distinct
from assimilo_core.formulas.lowering import Equation
from assimilo_core.formulas.parser import Scope, parse
from assimilo_core.formulas.tree import Constant, Load, Node, Symbol
from assimilo_core.models.declarations import Unknown

Formulas = Mapping[str, str | float]

_ZERO = Constant(0.0)


@dataclass(frozen=True)
class ByVariable:
    state: Mapping[str, Symbol]
    unknowns: Mapping[str, Unknown]
    scope: Scope

    def ranges(self, bounds: Mapping[str, Range]) -> dict[Symbol, Range]:
        ranges: dict[Symbol, Range] = {self.state[name]: p for name, p in self.unknowns.items()}
        for key, symbol in self._targets(bounds, "bounds").items():
            if key in self.unknowns:
                raise InputError(
                    "a parameter has `min` and `max` beside its `mean`", f"bounds.{key}"
                )
            ranges[symbol] = bounds[key]
        return {symbol: r for symbol, r in ranges.items() if (r.min, r.max) != (None, None)}

    def motion(self, given: Formulas, stepwise: bool) -> dict[Symbol, Node]:
        """For each variable, in order. An estimated parameter may have none, and then stays."""
        field = "updates" if stepwise else "derivatives"
        formulas = self._parsed(given, field)
        for name, symbol in self.state.items():
            if name in self.unknowns:
                formulas.setdefault(symbol, Load(True, symbol.first) if stepwise else _ZERO)
            elif symbol not in formulas:
                raise InputError(f"has no formula for {quoted(name)}", field)
        return {symbol: formulas[symbol] for symbol in self.state.values()}

    def spread(self, noise: Formulas) -> list[Equation]:
        formulas = self._parsed(noise, "noise")
        for key, symbol in self._targets(noise, "noise").items():
            if isinstance(std := formulas[symbol], Constant) and std.value < 0:
                raise InputError(f"a std cannot be negative, as {std.value:g} is", f"noise.{key}")
        noisy = (symbol for symbol in self.state.values() if formulas.get(symbol, _ZERO) != _ZERO)
        return [Equation(symbol, formulas[symbol]) for symbol in noisy]

    def fast(self, names: list[str]) -> list[Symbol]:
        check_distinct(names, "fast")
        symbols = self._targets(names, "fast")
        if name := next((name for name in symbols if name in self.unknowns), None):
            raise InputError(f"{quoted(name)} is a parameter, so it cannot be fast", "fast")
        if len(symbols) == len(self.state) - len(self.unknowns):
            raise InputError("must leave a variable slow", "fast")
        return list(symbols.values())

    def _parsed(self, formulas: Formulas, field: str) -> dict[Symbol, Node]:
        parsed = {}
        for key, symbol in self._targets(formulas, field).items():
            cells = symbol.size if symbol.is_array else None
            try:
                parsed[symbol] = parse(formulas[key], self.scope, cells)
            except InputError as error:
                raise error.within(f"{field}.{key}") from None
        return parsed

    def _targets(self, keys: Iterable[str], field: str) -> dict[str, Symbol]:
        """An array's key is `x` or `x[i]`."""
        targets = {}
        for key in keys:
            if (symbol := self.state.get(key.removesuffix("[i]"))) is None:
                hint = did_you_mean(key, self.state)
                if key.partition("[")[0] in self.state:
                    hint = (
                        "; an array has one formula, in which `if(i == 0, …, …)` sets a cell apart"
                    )
                raise InputError(f"{quoted(key)} is not one of the variables{hint}", field)
            targets[key] = symbol
        check_distinct((key.removesuffix("[i]") for key in targets), field)
        return targets

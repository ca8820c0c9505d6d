"""Estimates of the state as numpy arrays, and as pandas's and xarray's objects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NotRequired, Self, TypedDict

import numpy as np
from numpy.typing import NDArray

from assimilo.encoding import Floats, Time, read_optional_time, read_time
from assimilo.extras import need, time_array, time_index

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Answer = Mapping[str, Any]

_COLUMNS = {"0.05": "q05", "0.5": "q50", "0.95": "q95"}


class CycleDiagnostics(TypedDict):
    log_likelihood: float
    total_log_likelihood: float
    readings: int
    innovation_mean: float | None
    innovation_rms: float | None
    innovation_ratio: float | None
    spread: float
    effective_size: float | None
    adjusted_share: float
    resampled_share: float
    members_replaced: int
    warnings: list[dict[str, str]]
    misfit: NotRequired[float]
    inflation_factor: NotRequired[float]
    theta: NotRequired[float]
    xi: NotRequired[float]
    theta_threshold: NotRequired[float]
    xi_threshold: NotRequired[float]
    adaptive_fired: NotRequired[int]
    inflation_added: NotRequired[float]
    set_aside: NotRequired[dict[str, int]]
    biases: NotRequired[dict[str, dict[str, float]]]
    small_scales: NotRequired[dict[str, dict[str, float]]]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Summary:
    variables: list[str] = field(repr=False)
    mean: Floats
    std: Floats
    quantiles: dict[str, Floats] = field(repr=False)
    """By level: "0.05", "0.5" and "0.95"."""

    def _statistics(self) -> dict[str, Floats]:
        quantiles = {column: self.quantiles[level] for level, column in _COLUMNS.items()}
        return {"mean": self.mean, "std": self.std, **quantiles}

    def _dataset(self, leading: list[str], **coordinates: Any) -> xr.Dataset:
        quantiles = np.stack(list(self.quantiles.values()), axis=-2)
        levels = list(map(float, self.quantiles))
        dataset: xr.Dataset = need("xarray").Dataset(
            {
                "mean": ([*leading, "variable"], self.mean),
                "std": ([*leading, "variable"], self.std),
                "quantiles": ([*leading, "quantile", "variable"], quantiles),
            },
            {"variable": self.variables, "quantile": levels, **coordinates},
        )
        return dataset


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis(_Summary):
    """One cycle. Each array has a number for each of `variables`."""

    cycle: int
    time: Time
    revision: int
    diagnostics: CycleDiagnostics = field(repr=False)

    @classmethod
    def read(cls, answer: Answer, variables: list[str]) -> Self:
        return cls(
            variables=variables,
            mean=_floats(answer["mean"]),
            std=_floats(answer["std"]),
            quantiles={level: _floats(row) for level, row in answer["quantiles"].items()},
            cycle=answer["cycle"],
            time=read_time(answer["time"]),
            revision=answer["revision"],
            diagnostics=answer["diagnostics"],
        )

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each variable."""
        frame: pd.DataFrame = need("pandas").DataFrame(self._statistics(), self.variables)
        return frame.rename_axis("variable")

    def to_xarray(self) -> xr.Dataset:
        return self._dataset([], time=time_array([self.time])[0], cycle=self.cycle)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Series(_Summary):
    times: list[Time] = field(repr=False)

    def __len__(self) -> int:
        return len(self.times)

    def to_dataframe(self, *, long: bool = False) -> pd.DataFrame:
        """A row for each time, so that `frame["mean"]` has a column for each variable. Or, if
        `long`, the columns `time`, `variable`, `mean`, `std`, `q05`, `q50` and `q95`."""
        pandas, times, statistics = need("pandas"), time_index(self.times), self._statistics()
        if long:
            rows = pandas.MultiIndex.from_product([times, self.variables])
            columns = {name: array.ravel() for name, array in statistics.items()}
            frame: pd.DataFrame = pandas.DataFrame(columns, rows)
            return frame.rename_axis(["time", "variable"]).reset_index()
        tables = {
            name: pandas.DataFrame(a, times, self.variables) for name, a in statistics.items()
        }
        wide: pd.DataFrame = pandas.concat(tables, axis=1, names=["statistic", "variable"])
        return wide

    def to_xarray(self) -> xr.Dataset:
        """`mean`, `std` and `quantiles`, over `time` (in UTC), `variable` and `quantile`."""
        return self._dataset(["time"], time=time_array(self.times))


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates(_Series):
    """Each array is `times` by `variables`."""

    cycles: list[int] = field(repr=False)

    @classmethod
    def read(cls, answer: Answer) -> Self:
        rows = answer["estimates"]
        return cls(**_stacked(rows, answer["variables"]), cycles=[row["cycle"] for row in rows])

    @classmethod
    def of_rows(cls, rows: NDArray[Any], variables: list[str], dated: bool) -> Self:
        """From the structured array of a .npy answer."""
        times = rows["time"].tolist()
        return cls(
            variables=variables,
            times=[datetime.fromtimestamp(time, UTC) for time in times] if dated else times,
            mean=rows["mean"],
            std=rows["std"],
            quantiles={level: rows["quantiles"][:, row] for row, level in enumerate(_COLUMNS)},
            cycles=rows["cycle"].tolist(),
        )

    def to_xarray(self) -> xr.Dataset:
        return super().to_xarray().assign_coords(cycle=("time", self.cycles))


@dataclass(frozen=True, eq=False, kw_only=True)
class Analyses(Estimates):
    """Each array is `times` by `variables`. Index or iterate it for each `Analysis`."""

    revisions: list[int] = field(repr=False)
    diagnostics: list[CycleDiagnostics] = field(repr=False)

    @classmethod
    def of(cls, analyses: Sequence[Analysis], variables: list[str]) -> Self:
        return cls(
            **_stacked([vars(analysis) for analysis in analyses], variables),
            cycles=[analysis.cycle for analysis in analyses],
            revisions=[analysis.revision for analysis in analyses],
            diagnostics=[analysis.diagnostics for analysis in analyses],
        )

    def __getitem__(self, index: int) -> Analysis:
        if isinstance(index, slice):
            raise TypeError("slice its arrays, or `list(analyses)`; or ask with `start` and `end`")
        return Analysis(
            variables=self.variables,
            mean=self.mean[index],
            std=self.std[index],
            quantiles={level: rows[index] for level, rows in self.quantiles.items()},
            cycle=self.cycles[index],
            time=self.times[index],
            revision=self.revisions[index],
            diagnostics=self.diagnostics[index],
        )

    def __iter__(self) -> Iterator[Analysis]:
        return (self[index] for index in range(len(self)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast(_Series):
    """Each array is `times` by `variables`; the chances are `times` by the thresholds asked."""

    origin: Time | None
    """The time of the analysis that it starts from."""
    chance: Floats
    chance_so_far: Floats
    """Of being past the threshold at any of `times` up to this one."""

    @classmethod
    def read(cls, answer: Answer) -> Self:
        rows = answer["forecasts"]
        chances: dict[str, Any] = {
            name: _floats([[found[name] for found in row.get("thresholds", [])] for row in rows])
            for name in ("chance", "chance_so_far")
        }
        origin = read_optional_time(answer["from"])
        return cls(**_stacked(rows, answer["variables"]), origin=origin, **chances)

    def to_dataframe(self, *, long: bool = False) -> pd.DataFrame:
        """As for `Estimates`. Unless `long`, `frame["chance"]` has a column for each threshold."""
        frame = super().to_dataframe(long=long)
        for name in () if long else ("chance", "chance_so_far"):
            for number, column in enumerate(getattr(self, name).T):
                frame[name, number] = column
        return frame

    def to_xarray(self) -> xr.Dataset:
        dataset, over = super().to_xarray(), ("time", "threshold")
        if not self.chance.size:
            return dataset
        return dataset.assign(chance=(over, self.chance), chance_so_far=(over, self.chance_so_far))


@dataclass(frozen=True, eq=False, kw_only=True)
class Ensemble:
    members: Floats
    """Members by `variables`. For `kalman`, draws from its Gaussian."""
    variables: list[str] = field(repr=False)
    cycle: int
    time: Time | None
    weights: Floats | None = field(default=None, repr=False)
    """One a member; for several clusters, such a row for each."""
    clusters: NDArray[np.int64] | None = field(default=None, repr=False)
    """The cluster of each variable."""
    basis: str | None = None
    """For an `external` model: names this ensemble, when its forecast is put back."""
    next_time: Time | None = None
    """For an `external` model: the time to which a forecast is awaited."""

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each member."""
        frame: pd.DataFrame = need("pandas").DataFrame(self.members, columns=self.variables)
        return frame.rename_axis(index="member", columns="variable")

    def to_xarray(self) -> xr.Dataset:
        over = ("member", "variable")
        arrays = {"members": (over, self.members)}
        if self.weights is not None:
            arrays["weights"] = (over, np.atleast_2d(self.weights)[self.clusters].T)
        dataset: xr.Dataset = need("xarray").Dataset(arrays, {"variable": self.variables})
        return dataset


@dataclass(frozen=True, eq=False, kw_only=True)
class Update:
    """The outcome of one update with no experiment."""

    ensemble: Floats = field(repr=False)
    """Members by variables."""
    mean: Floats
    std: Floats
    weights: Floats = field(repr=False)
    diagnostics: CycleDiagnostics = field(repr=False)

    @classmethod
    def read(cls, answer: Answer) -> Self:
        arrays = {name: _floats(answer[name]) for name in ("ensemble", "mean", "std", "weights")}
        return cls(**arrays, diagnostics=answer["diagnostics"])


def _floats(given: Any) -> Floats:
    return np.array(given, dtype=float)


def _stacked(rows: Sequence[Answer], variables: list[str]) -> dict[str, Any]:
    def table(lines: list[Any]) -> Floats:
        return _floats(lines).reshape(len(rows), len(variables))

    return {
        "variables": variables,
        "times": [read_time(row["time"]) for row in rows],
        "mean": table([row["mean"] for row in rows]),
        "std": table([row["std"] for row in rows]),
        "quantiles": {q: table([row["quantiles"][q] for row in rows]) for q in _COLUMNS},
    }

"""A batch of cycles through the whole service, in turn with DAPPER in its own process."""

from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from assimilo_core.arrays import Floats
from benchmarks import case
from benchmarks.peers import run_peer
from benchmarks.report import Row, progress
from tests.support.cases import rmse
from tests.support.processes import Server

REPEATS = 3
# Speed counts only if the two filters do equally well.
MOST_ERROR_RATIO = 1.1


class Run(NamedTuple):
    milliseconds: float
    """Per cycle."""
    error: float


class Race(NamedTuple):
    title: str
    spec: dict[str, Any]
    records: list[case.Record]
    truth: Floats
    """(cycles, variables)"""
    warm_up_cycles: int
    """Each side first runs so many, untimed."""
    spin_up_cycles: int
    """Left out of the RMSE."""
    least_speedup: int
    peer_repeats: int = REPEATS

    def run(self, server: Server, folder: Path) -> list[Row]:
        case.assimilate(server.api.create(self.spec), self.records[: self.warm_up_cycles])
        # DAPPER reads this on import, and would otherwise make a folder in the user's home.
        (folder / "dpr_config.yaml").write_text('data_root: "$cwd"\nliveplotting: no\n')
        task = {"records": self.records, "warm_up_cycles": self.warm_up_cycles}
        ours, theirs = [], []
        for seed in range(REPEATS):
            experiment = server.api.create(self.spec, seed=seed)
            seconds = case.assimilate(experiment, self.records)
            ours.append(self._scored(seconds, experiment.analyses()))
            progress(f"{self.title}: {ours[-1].milliseconds:.2f} ms")
            if seed < self.peer_repeats:
                peer = run_peer("dapper", task | {"spec": experiment.get()["spec"]}, folder)
                theirs.append(self._scored(peer["seconds"], [{"mean": m} for m in peer["means"]]))
                progress(f"DAPPER: {theirs[-1].milliseconds:.1f} ms")
        our, their = (Run(*map(median, zip(*runs, strict=True))) for runs in (ours, theirs))
        return self._rows(our, their)

    def _scored(self, seconds: float, analyses: list[dict[str, Any]]) -> Run:
        error = rmse(analyses, self.truth, self.spin_up_cycles)
        return Run(1000 * seconds / len(self.records), error)

    def _rows(self, our: Run, their: Run) -> list[Row]:
        speedup, error_ratio = their.milliseconds / our.milliseconds, our.error / their.error
        return [
            Row(
                self.title,
                f"{our.milliseconds:.2f} ms",
                f"DAPPER {their.milliseconds:.1f} ms",
                f"{speedup:.1f} times as fast",
                f"at least {self.least_speedup}",
                speedup >= self.least_speedup,
            ),
            Row(
                "RMSE of those runs",
                f"{our.error:.3f}",
                f"DAPPER {their.error:.3f}",
                f"{error_ratio:.2f}",
                f"within {MOST_ERROR_RATIO} times",
                max(error_ratio, 1 / error_ratio) <= MOST_ERROR_RATIO,
            ),
        ]

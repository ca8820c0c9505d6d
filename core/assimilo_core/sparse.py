"""Rows of uneven length, in the form that kernels take."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from assimilo_core.arrays import Floats, Integers, Mask


class SparseRows(NamedTuple):
    """Row r has `values[starts[r]:starts[r + 1]]` at the same slice of `columns`."""

    starts: Integers
    columns: Integers
    values: Floats

    @classmethod
    def stack(cls, rows: Sequence[tuple[Integers, Floats]]) -> "SparseRows":
        return cls(
            starts_of(np.array([len(columns) for columns, _ in rows], np.int64)),
            np.concatenate([np.empty(0, np.int64), *(columns for columns, _ in rows)]),
            np.concatenate([np.empty(0), *(values for _, values in rows)]),
        )

    @classmethod
    def joined(cls, blocks: Sequence["SparseRows"]) -> "SparseRows":
        """The rows of all `blocks`, in turn."""
        lengths = np.concatenate([np.empty(0, np.int64), *(block.lengths for block in blocks)])
        return cls(starts_of(lengths), *cls.stack([block[1:] for block in blocks])[1:])

    @classmethod
    def gather(cls, count: int, *parts: tuple[Integers, Integers, Floats]) -> "SparseRows":
        """`count` sorted rows, from entries in any order: their rows, columns and values."""
        rows, columns, values = (np.concatenate(each) for each in zip(*parts, strict=True))
        order = np.argsort(rows * (columns.max(initial=0) + 1) + columns, kind="stable")
        return cls(starts_of(np.bincount(rows, minlength=count)), columns[order], values[order])

    @property
    def lengths(self) -> Integers:
        return self.starts[1:] - self.starts[:-1]

    @property
    def entries(self) -> tuple[Integers, Integers, Floats]:
        """The row, the column and the value of each."""
        return np.repeat(np.arange(len(self.starts) - 1), self.lengths), self.columns, self.values

    def take(self, rows: Integers) -> "SparseRows":
        firsts = self.starts[rows]
        lengths = self.starts[1:][rows] - firsts
        starts = starts_of(lengths)
        entries = (firsts - starts[:-1]).repeat(lengths)
        entries += np.arange(len(entries))
        return SparseRows(starts, self.columns[entries], self.values[entries])

    def where(self, kept: Mask) -> "SparseRows":
        """With only the entries that are `kept`."""
        return SparseRows(starts_of(kept)[self.starts], self.columns[kept], self.values[kept])

    def matrix(self, width: int) -> csr_array:
        return csr_array((self.values, self.columns, self.starts), (len(self.starts) - 1, width))


def starts_of(lengths: Integers | Mask) -> Integers:
    """Where each of so long rows starts, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    lengths.cumsum(out=starts[1:])
    return starts

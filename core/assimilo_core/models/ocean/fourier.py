"""Fields on a periodic square of side 2π, as sums of waves.

A spectrum that reaches the wavenumber K has the shape (..., 2K + 1, K + 1): l runs from 0 to K and
from -K to -1, and k from 0 to K. Every function keeps the precision that it is given.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from assimilo_core.arrays import Floats

Fields = NDArray[np.floating[Any]]
Spectra = NDArray[np.complexfloating[Any, Any]]


def reach_of(size: int) -> int:
    """The largest wavenumber whose sine and cosine a grid both holds."""
    return (size - 1) // 2


def wavenumbers(reach: int) -> tuple[Floats, Floats]:
    """k along x and l along y, each with the shape of a spectrum."""
    along = np.arange(reach + 1.0)
    k, l = np.meshgrid(along, np.concatenate([along, -along[:0:-1]]))  # noqa: E741
    return k, l


def to_spectra(fields: Fields, reach: int) -> Spectra:
    """Of (..., y, x) fields. The columns beyond `reach` are spared their second transform."""
    columns = fft.rfft(fields, norm="forward")[..., : reach + 1]
    whole = fft.fft(columns, axis=-2, norm="forward", overwrite_x=True)
    return np.concatenate([whole[..., : reach + 1, :], whole[..., -reach:, :]], axis=-2)


def to_fields(spectra: Spectra, size: int) -> Fields:
    reach = spectra.shape[-1] - 1
    # As wide as the second transform needs, which would else make a padded copy.
    whole = np.zeros((*spectra.shape[:-2], size, size // 2 + 1), spectra.dtype)
    columns = whole[..., : reach + 1]
    columns[..., : reach + 1, :] = spectra[..., : reach + 1, :]
    columns[..., -reach:, :] = spectra[..., reach + 1 :, :]
    columns[...] = fft.ifft(columns, axis=-2, norm="forward", overwrite_x=True)
    fields: Fields = fft.irfft(whole, size, norm="forward")
    return fields


def resampled(fields: Fields, size: int) -> Fields:
    """On another grid, with the waves that both grids hold."""
    return to_fields(to_spectra(fields, reach_of(min(size, fields.shape[-1]))), size)


def sampled(fields: Fields, size: int) -> Fields:
    """At the points of another grid, with all waves: those that it cannot hold are folded in."""
    for axis in (-2, -1):
        waves = np.moveaxis(fft.fft(fields, axis=axis, norm="forward"), axis, 0)
        folded = np.zeros((size, *waves.shape[1:]), waves.dtype)
        np.add.at(folded, np.rint(fft.fftfreq(len(waves)) * len(waves)).astype(int) % size, waves)
        fields = np.moveaxis(fft.ifft(folded, axis=0, norm="forward").real, 0, axis)
    return fields


def kinetic_spectrum(fields: Fields) -> Floats:
    """Half the mean squared speed of stream functions, by whole wavenumber from 0, averaged over
    the leading axes."""
    reach = reach_of(fields.shape[-1])
    k, l = wavenumbers(reach)  # noqa: E741
    power = (np.abs(to_spectra(fields, reach)) ** 2).reshape(-1, *k.shape).mean(axis=0)
    # A wave with k > 0 stands for its conjugate too.
    energy = np.where(k > 0, 1, 0.5) * (k**2 + l**2) * power
    rings = np.rint(np.hypot(k, l)).astype(np.int64)
    return np.asarray(np.bincount(rings.ravel(), energy.ravel())[: reach + 1], np.float64)

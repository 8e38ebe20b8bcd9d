"""The map of x' = A(t) x over one period, by Magnus's method of order 4."""

from __future__ import annotations

import numpy as np

from derive.algebra.evaluate import spectral_radius

_GAUSS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6


def gauss_mesh(stops: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The two Gauss points of each of about so many steps, none of which spans a stop; and the steps' lengths."""
    counts = np.ceil(np.diff(stops) / stops[-1] * steps).astype(int)
    mesh = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), stops)
    h = np.diff(mesh)
    return mesh[:-1, None] + h[:, None] * _GAUSS, h


@np.errstate(all="ignore")
def monodromy(generators: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, float]:
    """From A at those points: the matrix, scaled so that it cannot overflow, and the logarithm of the scale."""
    from scipy.linalg import expm

    first, second = (h[:, None, None] * generators[:, k] for k in (0, 1))
    maps, total = expm((first + second) / 2 + np.sqrt(3) / 12 * (second @ first - first @ second)), 0.0
    while True:
        sizes = abs(maps).max(axis=(1, 2))
        maps, total = maps / sizes[:, None, None], total + np.log(sizes).sum()
        if len(maps) == 1 or not np.isfinite(total):
            return maps[0], float(total)
        maps = np.concatenate([maps[1::2] @ maps[:-1:2], maps[len(maps) // 2 * 2 :]])


def log_multiplier(generators: np.ndarray, h: np.ndarray) -> float:
    """The logarithm of the matrix's spectral radius."""
    matrix, scale = monodromy(generators, h)
    if not np.isfinite(scale):
        return float(np.sign(np.nan_to_num(scale, nan=1)) * 1e300)
    return float(scale + np.log(spectral_radius(matrix) or 1e-300))

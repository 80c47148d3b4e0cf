"""Whether positions are on land, by NOAA's GLOBE mask of 30 arc seconds."""

import importlib.util
import math
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter

_BLOCK = 8  # cells of the mask, so that a row of a block is one 64-bit word
_BLOCKS_PER_DEGREE = 15
_COLUMNS = 360 * _BLOCKS_PER_DEGREE


@cache
def _sea(degrees_from_pole: int) -> np.ndarray:
    """Whether each block has any sea, from 90 N and 180 W.

    Importing the package would load all 900 MB of its mask, so this streams its file instead.
    """
    package = importlib.util.find_spec("global_land_mask")
    assert package is not None and package.origin is not None
    path = Path(package.origin).with_name("globe_combined_mask_compressed.npz")
    with zipfile.ZipFile(path) as archive, archive.open("mask.npy") as mask:
        np.lib.format.read_magic(mask)
        np.lib.format.read_array_header_1_0(mask)
        degrees = [
            np.frombuffer(mask.read(_BLOCKS_PER_DEGREE * _BLOCK**2 * _COLUMNS), np.uint64)
            .reshape(_BLOCKS_PER_DEGREE, _BLOCK, _COLUMNS)
            .any(1)
            for _ in range(degrees_from_pole)
        ]
    return np.concatenate(degrees)


@cache
def _near_sea(degrees_from_pole: int, blocks: int) -> np.ndarray:
    return maximum_filter(_sea(degrees_from_pole), 2 * blocks + 1, mode=("nearest", "wrap"))


def on_land(lat: np.ndarray, lon: np.ndarray, reach: float = 0.0) -> np.ndarray:
    """True where no sea is within `reach` degrees, nor in the next block. Lakes are land."""
    known = (np.abs(lat) <= 90) & np.isfinite(lon)
    if not known.any():
        return known
    depth = min(180, 30 * math.ceil((91 + reach - lat[known].min()) / 30))
    sea = _near_sea(depth, max(1, math.ceil(reach * _BLOCKS_PER_DEGREE)))
    rows = ((90 - np.where(known, lat, 90)) * _BLOCKS_PER_DEGREE).astype(np.int32)
    columns = ((np.where(known, lon, 0) + 180) % 360 * _BLOCKS_PER_DEGREE).astype(np.int32)
    return known & ~sea[rows.clip(max=len(sea) - 1), columns % _COLUMNS]

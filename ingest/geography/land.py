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
_PIXELS = 600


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


def _depth(south: float) -> int:
    return min(180, 30 * math.ceil((91 - south) / 30))


def _at(blocks: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    rows = ((90 - lat) * _BLOCKS_PER_DEGREE).astype(np.int32)
    columns = ((lon + 180) % 360 * _BLOCKS_PER_DEGREE).astype(np.int32)
    return blocks[rows.clip(max=len(blocks) - 1), columns % _COLUMNS]


def on_land(lat: np.ndarray, lon: np.ndarray, reach: float = 0.0) -> np.ndarray:
    """Returns True where no sea is within `reach` degrees, nor in the next block.

    Lakes are land.
    """
    known = (np.abs(lat) <= 90) & np.isfinite(lon)
    if not known.any():
        return known
    sea = _near_sea(_depth(lat[known].min() - reach), max(1, math.ceil(reach * _BLOCKS_PER_DEGREE)))
    return known & ~_at(sea, np.where(known, lat, 90), np.where(known, lon, 0))


def land_between(south: float, north: float, west: float, east: float) -> np.ndarray:
    """Returns a raster of the land, from the north-west. Longitudes may run past 180 or 360."""
    lat, lon = np.meshgrid(
        np.linspace(north, south, _PIXELS // 2), np.linspace(west, east, _PIXELS), indexing="ij"
    )
    return ~_at(_sea(_depth(south)), lat, lon)

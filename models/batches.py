"""Batches: trees of arrays whose first axis runs over draws, replicates or refits."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from models.arrays import Shaped
from models.jax64 import jax

Tree = TypeVar("Tree")


def select(batch: Tree, members: slice | Shaped[np.ndarray, "..."]) -> Tree:
    """Returns these members of the batch, by slice, by index or by mask."""
    return jax.tree.map(lambda array: array[members], batch)


def stack(members: Sequence[Tree]) -> Tree:
    """Returns a batch of these members, which must have the same structure and shapes."""
    return jax.tree.map(lambda *arrays: np.array(arrays), *members)

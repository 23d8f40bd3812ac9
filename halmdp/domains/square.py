"""The local model that both of the paper's domains use: an open square of cells."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._support.limits import require_memory
from ..hierarchy import Block


def open_square(size: int, doors: Sequence[tuple[int, int]]) -> Block:
    """Return a square whose k-th terminal is one step from the cell ``doors[k]``.

    Each cell pays -1 and moves uniformly to itself, its 4-neighbours and its terminals.
    """
    n = size * size
    require_memory(400 * n, f"a room of {size:,} by {size:,} cells")
    cell = np.arange(n).reshape(size, size)
    first = np.concatenate([cell[:-1].ravel(), cell[:, :-1].ravel()])
    second = np.concatenate([cell[1:].ravel(), cell[:, 1:].ravel()])
    source = np.concatenate([cell.ravel(), first, second, [cell[door] for door in doors]])
    target = np.concatenate([cell.ravel(), second, first, n + np.arange(len(doors))])
    P = sparse.coo_array((1 / np.bincount(source)[source], (source, target)))
    return Block(P, np.full(n, -1.0))

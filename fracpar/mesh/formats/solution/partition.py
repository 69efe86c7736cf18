"""Share out cells by recursive coordinate bisection, while no rank has more than a slice."""

import numpy as np

from fracpar.files.readers import Readers

TILT = 1e-7 * np.array([1, np.e / 4, np.pi / 7])  # so that no row of a grid lies in a cut
IMBALANCE = 1e-3  # at each cut
MOST_HALVINGS = 100  # graded meshes take 50


def ranks_by_position(centres: np.ndarray, readers: Readers) -> np.ndarray:
    """The rank of each of this rank's cells [cell, axis]. Each gets about as many, in one box."""
    firsts = np.zeros(len(centres), dtype=np.int32)  # of the ranks that a cell may still go to
    spans = np.zeros(readers.size, dtype=np.int32)  # their number, by the first
    spans[0] = readers.size
    while spans.max() > 1:
        lower = spans // 2
        heights = _along_widest_axis(centres, firsts, readers)
        is_above = heights > _cuts(heights, firsts, lower / np.maximum(spans, 1), readers)[firsts]
        firsts += is_above * lower[firsts]
        split = np.flatnonzero(lower)
        spans[split + lower[split]], spans[split] = spans[split] - lower[split], lower[split]
    return firsts


def _along_widest_axis(centres: np.ndarray, groups: np.ndarray, readers: Readers) -> np.ndarray:
    """Each cell's coordinate in the direction in which its group has the greatest variance."""
    counts = np.maximum(_sums(groups, None, readers), 1)
    variances = []
    for values in centres.T:
        means = _sums(groups, values, readers) / counts
        variances.append(_sums(groups, (values - means[groups]) ** 2, readers))
    axes = np.argmax(variances, axis=0)[groups]
    return centres[np.arange(len(centres)), axes] + centres @ TILT[: centres.shape[1]]


def _cuts(
    heights: np.ndarray, groups: np.ndarray, shares: np.ndarray, readers: Readers
) -> np.ndarray:
    """For each group, the height below which this share of its cells are."""
    wanted = np.rint(shares * _sums(groups, None, readers))
    reach = max(readers.gather(np.abs(heights).max(initial=0)))
    low, high = np.full(len(shares), -reach), np.full(len(shares), reach)
    for _ in range(MOST_HALVINGS):
        cuts = (low + high) / 2
        excess = _sums(groups, heights <= cuts[groups], readers) - wanted
        is_close = (np.abs(excess) <= IMBALANCE * wanted) | (shares == 0)
        if is_close.all():
            break
        low = np.where(is_close | (excess < 0), cuts, low)
        high = np.where(is_close | (excess > 0), cuts, high)
    return cuts


def _sums(groups: np.ndarray, values: np.ndarray | None, readers: Readers) -> np.ndarray:
    """Of each group's values, or else its cells, on all ranks."""
    return readers.total(np.bincount(groups, values, minlength=readers.size).astype(float))

"""The scatter between twirls. A twirl's shots share its coherent errors, and any drift."""

import numpy as np

from dss_hw.outcomes._counts import Counts


class Clusters:
    """Groups of a circuit's shots with independent errors: its units, or a lone unit's twins.

    The variance of a circuit's mean is about Σ deviation² / (1 − share) over its clusters, where

        deviation = (the cluster's sum) / (the circuit's shots) − share · (mean + side · asymmetry)

    The side is ±1 by the twin, and the asymmetry is as `readout_asymmetry` gives it.

    Attributes:
        label: The cluster of each row of the counts.
        circuit: The circuit of each cluster.
        shrinkage: A column of 1 − share, since a cluster pulls the mean toward itself.
    """

    def __init__(self, counts: Counts, *, split_twins: bool) -> None:
        twin = counts.twin * ((counts.units == 1)[counts.circuit] & split_twins)
        keys = counts.unit * (twin.max(initial=0) + 1) + twin
        _, first, self.label = np.unique(keys, return_index=True, return_inverse=True)
        self.circuit, self._side = counts.circuit[first], (-1) ** counts.twin[first, None]
        self._shots = np.maximum(counts.shots[self.circuit, None], 1)
        self._share = np.bincount(self.label, counts.count)[:, None] / self._shots
        self.shrinkage = np.maximum(1 - self._share, 0.1)

    def __len__(self) -> int:
        return len(self.circuit)

    def deviations(
        self, sums: np.ndarray, asymmetry: np.ndarray | float, *, is_centred: bool = True
    ) -> np.ndarray:
        """The sums are (clusters, quantities). If not centred, they must be of one circuit."""
        parts = sums / self._shots
        mean = 0 if is_centred else parts.sum(axis=0)
        return parts - self._share * (mean + self._side * asymmetry)


def excess_of_all(excess: np.ndarray, of_all: np.ndarray, of_shown: np.ndarray) -> np.ndarray:
    """Extend a variance beyond shot noise to the circuits with one cluster, which cannot show it.

    Args:
        of_all, of_shown: The variance at one shot a cluster, of all circuits and of those that can.
    """
    return excess * np.divide(of_all, of_shown, np.ones(np.shape(of_all)), where=of_shown > 0)

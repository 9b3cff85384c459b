"""Symmetry verification: Bonet-Monroig, Sagastizabal, Singh and O'Brien, arXiv:1807.10050.

Under mitigation, dropping shots would tilt those that are kept, so the projector is expanded.
A symmetry fixes a parity, a string S with a known sign. With the projector Π = (1 ± S)/2, a kept
shot's outcome for P averages to ⟨PΠ⟩/⟨Π⟩. That is a ratio of plain readings, of P, PS and S, and
each of those can be corrected by its own factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dss_hw._weights import Weights, scaled, summed
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._readings import Readings

# A ratio is safe only over a share that is clearly above zero.
_LEAST_SIGNIFICANCE = 5


@dataclass(frozen=True, eq=False)
class SymmetryExpansion:
    """A plan's readings, in terms of those of more strings.

    Attributes:
        numerators: (plan's readings, readings). With the means, it gives each ⟨PΠ⟩.
        denominators: (circuits, readings). It gives ⟨Π⟩, for the parities that a circuit reads.
        places: Where each of the plan's readings stands among `readings`.
    """

    strings: PauliStrings
    readings: Readings
    numerators: scipy.sparse.csr_array
    denominators: scipy.sparse.csr_array
    places: np.ndarray

    @classmethod
    def of(
        cls,
        cliffords: Sequence[MeasurementClifford],
        strings: PauliStrings,
        planned: Readings,
        group: PauliStrings,
        signs: np.ndarray,
        shots: np.ndarray | None = None,
    ) -> "SymmetryExpansion | None":
        """Project each circuit onto the parities that it reads, or return None if none reads any.

        Circuits then see different states, unless the noise is extrapolated away. So with `shots`,
        all are projected onto all parities, from whichever circuits read each PS. The result is
        None if one of those was not measured.
        """
        factors = PauliStrings.joined([strings, group[:1]])
        left, right = np.indices((len(factors), len(group))).reshape(2, -1)
        products, power = factors[left].times(group[right])
        expanded, place = products.distinct()
        place, sign = place.reshape(-1, len(group)), (1 - power).reshape(-1, len(group)) * signs
        readings = Readings.of(cliffords, expanded)
        keys = readings.circuit * len(expanded) + readings.string
        is_read = np.array([clifford.hits(group) for clifford in cliffords]).reshape(-1, len(group))
        places = np.searchsorted(keys, planned.circuit * len(expanded) + place[planned.string, 0])

        def in_same_circuit(circuit: np.ndarray, string: np.ndarray) -> scipy.sparse.csr_array:
            row, member = np.nonzero(is_read[circuit])
            wanted = circuit[row] * len(expanded) + place[string[row], member]
            column = np.searchsorted(keys, wanted)
            values = sign[string[row], member] / is_read.sum(axis=1)[circuit[row]]
            return scipy.sparse.csr_array((values, (row, column)), (len(circuit), len(keys)))

        circuits, identity = np.arange(len(cliffords)), np.full(len(cliffords), len(strings))
        if not is_read[:, 1:].any():
            return None
        if shots is None:
            numerators = in_same_circuit(planned.circuit, planned.string)
            return cls(expanded, readings, numerators, in_same_circuit(circuits, identity), places)
        # A string that leaves the sector has the mean 0 within it.
        stays = (power % 2 == 0).reshape(place.shape).all(axis=1)
        is_hit = readings.hits(shots)[place] > 0
        if not is_hit[stays & is_hit[:, 0]].all():
            return None
        shares = readings.hit_average(np.ones(len(expanded)), shots)
        entries = shares, (readings.string, np.arange(len(keys)))
        averages = scipy.sparse.csr_array(entries, (len(expanded), len(keys)))
        rows = np.indices(place.shape)[0][:, 1:].ravel()
        entries = sign[:, 1:].ravel(), (rows, place[:, 1:].ravel())
        others = scipy.sparse.csr_array(entries, (len(factors), len(expanded))) @ averages
        itself = scipy.sparse.eye_array(len(keys), format="csr")[places]
        numerators = scaled(stays[planned.string] / len(group), itself + others[planned.string])
        denominators = (averages[place[identity, 0]] + others[identity]) / len(group)
        return cls(expanded, readings, numerators, denominators, places)


class SymmetryVerification:
    """The planned readings' means on the kept shots.

    Attributes:
        kept: For each circuit, the share of the state that has the parities which it reads.
        circuits: Those that read a parity, and have enough shots to divide by that share.
        mixing: (plan's readings, readings). With the measured means it gives `means`.
    """

    def __init__(
        self, expansion: SymmetryExpansion, planned: Readings, means: np.ndarray, errors: np.ndarray
    ) -> None:
        self._expansion, self._planned = expansion, planned
        self.kept = expansion.denominators @ means
        self.circuits = np.diff(expansion.denominators.indptr) > 1
        noise = np.sqrt(expansion.denominators**2 @ errors**2)
        self.circuits &= self.kept > _LEAST_SIGNIFICANCE * noise
        self._scale = np.divide(1, self.kept, np.zeros(len(self.kept)), where=self.circuits)
        rows, is_plain = np.arange(len(expansion.places)), ~self.circuits[planned.circuit]
        shape = expansion.numerators.shape
        plain = scipy.sparse.csr_array((is_plain * 1.0, (rows, expansion.places)), shape)
        projected = scipy.sparse.diags_array(self._scale[planned.circuit]) @ expansion.numerators
        self.mixing = plain + projected
        self.means = self.mixing @ means

    def applied_to(self, means: np.ndarray) -> np.ndarray:
        """Project other means in the same circuits, such as those at another scale factor."""
        kept = np.where(self.circuits, self._expansion.denominators @ means, 1)
        projected = (self._expansion.numerators @ means) / kept[self._planned.circuit]
        is_projected = self.circuits[self._planned.circuit]
        return np.where(is_projected, projected, means[self._expansion.places])

    def slopes(self, weights: Weights) -> Weights:
        """Return how a weighted sum of `means` changes with each measured mean."""
        circuit = self._planned.circuit
        shares = scaled(self.means * self._scale[circuit], weights)
        per_circuit = summed(circuit, len(self._scale), shares)
        slopes = self.mixing.T @ weights - self._expansion.denominators.T @ per_circuit
        # The identity always reads 1, so its weight would only widen the bound.
        return scaled(self._expansion.readings.mask.any(axis=1), slopes)

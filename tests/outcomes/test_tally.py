import numpy as np
import pytest
from hypothesis import given

from dss_hw.observables._strings import pack_bits
from dss_hw.outcomes._counts import Counts
from dss_hw.outcomes._tally import Tally
from dss_hw.planning._readings import Readings
from tests import plain


@pytest.mark.parametrize("qubits", [3, 64, 130])
@given(seed=plain.seeds)
def test_the_tally_equals_its_plain_twin(qubits, seed):
    rng = np.random.default_rng(seed)
    # Some circuits have no shots yet, and some read nothing.
    row_starts, starts = (np.cumsum([0, *rng.permutation([0, 1, 5, 37])]) for _ in range(2))
    bits, masks = rng.integers(2, size=(2, starts[-1], qubits), dtype=np.uint8)
    shots, weights = rng.integers(1, 9, len(bits)), rng.normal(size=len(masks))
    signs = rng.choice([-1, 1], len(masks))
    counts = Counts(row_starts, pack_bits(bits), shots, *np.zeros((3, len(bits)), int))
    readings = Readings(starts, np.arange(len(masks)), signs, pack_bits(masks), len(masks))

    same_circuit = counts.circuit[:, None] == readings.circuit
    outcomes = same_circuit * signs * (-1) ** (bits.astype(int) @ masks.T)
    tally = Tally.of(counts, readings, weights)
    assert tally.sums.tolist() == (shots @ outcomes).tolist()
    assert tally.totals == pytest.approx(outcomes @ weights)

"""Algorithm 1 of the paper: fix random gates one by one, each time lowering the cost most.

The cost is 2 Σ w_P Π_i (1 − ν p_i(P)) with ν = 1 − exp(−ε²/2). That is the exact expectation of the
paper's 2 Σ w_P exp(−ε² h_P / 2) over the gates still random, and equals it once all are fixed. It
is linear in the current circuit's p(P), so one environment scores every option for a gate.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._one_qubit_cliffords import IMAGE
from dss_hw.planning.dss._ansatz import ONE_QUBIT_OPTIONS, RANDOM, TWO_QUBIT_OPTIONS, Ensemble, Pair
from dss_hw.planning.dss._pauli_weights import PAULI, network_for, pair_tensor, pauli_weights

# The authors' package defaults to ε² = 0.9; the paper states no value.
DEFAULT_EPSILON = math.sqrt(0.9)

# Scores this close are equal but for rounding, and the earlier option wins on every machine.
_TIE = 1 - 1e-11
_TRIAL_CIRCUITS = 4


def _stages(gate_order: str, depth: int) -> list[tuple[int, bool]]:
    """Return the layers in the order in which they are fixed, with whether each is two-qubit."""
    pairs = range(depth) if gate_order == "forward" else range(depth)[::-1]
    turns = range(depth + 1)[::-1] if gate_order == "backward" else range(depth + 1)
    return [(layer, True) for layer in pairs] + [(layer, False) for layer in turns]


@dataclass(frozen=True)
class Derandomized:
    """One shot's Clifford, and the cost's logarithm before its first gate and after each."""

    clifford: MeasurementClifford
    log_costs: np.ndarray


@dataclass(frozen=True)
class Derandomizer:
    """The paper's greedy choice of one circuit after another, for weighted strings.

    `allow_random` lets a gate stay random where that is cheaper, so that the cost never rises.
    Such gates are drawn with `seed` once their circuit is done.
    """

    strings: PauliStrings
    weights: np.ndarray
    layers: Sequence[Sequence[Pair]]
    epsilon: float = DEFAULT_EPSILON
    gate_order: str = "auto"
    allow_random: bool = False
    seed: int = 0

    def for_shots(self, shots: int) -> Iterator[Derandomized]:
        return itertools.islice(self.circuits(shots, math.inf), shots)

    def for_hits(self, hits: int) -> Iterator[Derandomized]:
        """Go on until every string has `hits`; a string that has them leaves the cost.

        The cost counts no future circuits here, as their number is unknown. The paper's loose
        bound on it, hits × strings, neglects short strings and takes 7% more shots on Hubbard.
        """
        return self.circuits(0, hits)

    def circuits(self, horizon: int, enough: float) -> Iterator[Derandomized]:
        if self.gate_order == "auto":
            yield from self._better_order(horizon, enough).circuits(horizon, enough)
            return
        rng = np.random.default_rng(self.seed)
        paulis = np.ascontiguousarray(self.strings.codes().T)
        all_random = functools.partial(Ensemble.random, self.layers, self.strings.num_qubits)
        nu = -math.expm1(-(self.epsilon**2) / 2)
        log_random = np.log1p(-nu * pauli_weights(all_random(), paulis))
        log_past = np.log(2 * self.weights)
        hits = np.zeros(len(self.strings), int)
        for done in itertools.count(1):
            wanted = np.flatnonzero(hits < enough)
            if not wanted.size:
                return
            log_terms = (log_past + max(horizon - done, 0) * log_random)[wanted]
            urgency = np.exp(log_terms - log_terms.max())
            ensemble = all_random()
            gains = [-urgency @ np.expm1(log_random[wanted])]
            gains += [nu * p for p in self._fix_gates(ensemble, paulis[:, wanted], urgency)]
            # With a huge ε the difference would be rounding alone, and might be negative.
            rest = np.maximum(urgency.sum() - np.array(gains), 1e-16)
            clifford = ensemble.sample(rng)
            hit = clifford.hits(self.strings)
            hits += hit
            if self.allow_random:
                log_past += np.log1p(-nu * pauli_weights(ensemble, paulis))
            else:
                log_past -= hit * self.epsilon**2 / 2
            yield Derandomized(clifford, log_terms.max() + np.log(rest))

    def _better_order(self, horizon: int, enough: float) -> "Derandomizer":
        """Follow the paper's advice to try more than one order, on the first few circuits."""
        paper, forward = (dataclasses.replace(self, gate_order=o) for o in ("paper", "forward"))
        if len(self.layers) < 2:
            return paper

        def log_cost(candidate: Derandomizer) -> float:
            circuits = min(_TRIAL_CIRCUITS, horizon or int(enough))
            *_, last = itertools.islice(candidate.circuits(horizon, enough), circuits)
            return float(last.log_costs[-1])

        return forward if log_cost(forward) < log_cost(paper) - 1e-9 else paper

    def _fix_gates(
        self, ensemble: Ensemble, paulis: np.ndarray, urgency: np.ndarray
    ) -> Iterator[float]:
        """Fix every gate of `ensemble`, yielding Σ urgency · p(P) after each."""
        extra = (RANDOM,) if self.allow_random else ()
        start, network = 0, None
        for layer, is_two_qubit in _stages(self.gate_order, ensemble.depth):
            # Fixed layers take each string to one other string, which needs no network.
            while start < min(layer, ensemble.fixed_layers()):
                paulis = _through_layer(ensemble, start, paulis)
                start += 1
            wanted = network_for(ensemble, start, None if is_two_qubit else layer)
            if wanted is not network:
                network, contraction = wanted, wanted.contraction(ensemble, paulis, urgency)
            if is_two_qubit:
                gates, options = ensemble.two_qubit[layer], TWO_QUBIT_OPTIONS + extra
                qubits = [pair[0] for pair in ensemble.layers[layer]]
            else:
                gates, options = ensemble.one_qubit[layer], ONE_QUBIT_OPTIONS + extra
                qubits = list(range(ensemble.num_qubits))
            for position, qubit in enumerate(qubits):
                leaf = network.leaf_at[layer, qubit]
                tensors = []
                for option in options:
                    gates[position] = option
                    tensors.append(network.tensor(ensemble, network.blocks[leaf]))
                environment = contraction.environment(leaf).ravel()
                scores = np.array(tensors).reshape(len(options), -1) @ environment
                best = int(np.argmax(scores >= _TIE * scores.max()))
                gates[position] = options[best]
                contraction.replace(leaf, tensors[best])
                yield scores[best]


def _through_layer(ensemble: Ensemble, layer: int, paulis: np.ndarray) -> np.ndarray:
    gates = ensemble.one_qubit[layer]
    turned = np.array([IMAGE[g].take(row) for g, row in zip(gates, paulis, strict=True)])
    for (a, b), gate in zip(ensemble.layers[layer], ensemble.two_qubit[layer], strict=True):
        image = pair_tensor(0, 0, gate, PAULI, PAULI).reshape(16, 16).argmax(axis=1)
        turned[a], turned[b] = np.divmod(image.astype(np.uint8).take(4 * turned[a] + turned[b]), 4)
    return turned

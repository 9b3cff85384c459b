"""Tequila's measurement schemes, for an interpreter of its own that has tequila-basic.

It reads one JSON request on stdin, and answers on stdout. The request names a function below.
"""

import contextlib
import json
import sys

import numpy as np
from tequila.grouping.binary_rep import BinaryHamiltonian, BinaryPauliString
from tequila.grouping.overlapping_methods import OverlappingGroups


def _terms(labels: list[str], coefficients: list[float]) -> list[BinaryPauliString]:
    vectors = [[int(letter in part) for part in ("XY", "ZY") for letter in x] for x in labels]
    return list(map(BinaryPauliString, vectors, coefficients))


def groups(labels: list[str], coefficients: list[float]) -> dict[str, list[list[int]]]:
    """Return the terms' numbers in the groups of sorted insertion, and in the wider ones of ICS."""
    terms = _terms(labels, coefficients)
    number = {term.binary_tuple(): i for i, term in enumerate(terms)}
    found = OverlappingGroups.init_from_binary_terms(terms)
    disjoint, added = (
        [[number[term.binary_tuple()] for term in group] for group in kind]
        for kind in (found.no_groups, found.o_groups)
    )
    overlapping = [sorted({*a, *b}) for a, b in zip(disjoint, added, strict=True)]
    return {"disjoint": disjoint, "overlapping": overlapping}


def splitting(
    labels: list[str], coefficients: list[float], members: list[list[int]], covariances: list
) -> dict[str, list]:
    """Run ICS, and return each group's coefficients and its share of the shots."""
    terms = _terms(labels, coefficients)
    keys = [term.binary_tuple() for term in terms]
    table = {
        (keys[group[i]], keys[group[j]]): value
        for group, matrix in zip(members, covariances, strict=True)
        for (i, j), value in np.ndenumerate(matrix)
    }
    parts, shares = BinaryHamiltonian(terms).commuting_groups({"method": "ics", "cov_dict": table})
    weights = []
    for group, part in zip(members, parts, strict=True):
        found = {term.binary_tuple(): float(term.coeff) for term in part.binary_terms}
        weights.append([found.get(keys[i], 0.0) for i in group])
    return {"weights": weights, "shares": shares.tolist()}


if __name__ == "__main__":
    request = json.load(sys.stdin)
    function = {"groups": groups, "splitting": splitting}[request.pop("function")]
    with contextlib.redirect_stdout(sys.stderr):
        answer = function(**request)
    json.dump(answer, sys.stdout)

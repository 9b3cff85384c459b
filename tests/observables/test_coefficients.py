from decimal import Decimal
from fractions import Fraction

import cirq
import numpy as np
import openfermion
import pytest
import sympy

from dss_hw import InputError, Observable

A, B = cirq.LineQubit.range(2)


@pytest.mark.parametrize(
    "value",
    [
        Fraction(3, 4), Decimal("0.75"), sympy.Rational(3, 4), sympy.sin(sympy.pi / 3) ** 2,
        sympy.sqrt(0.75) ** 2 + 1e-17 * sympy.I, np.float16(0.75), np.longdouble(0.75),
        np.array(0.75), np.array(Fraction(3, 4)), np.complex64(0.75 + 9e-8j),
        np.array(0.75 - 9e-8j, np.complex64), 0.75 + 1e-16j,
    ],
    ids=repr,
)  # fmt: skip
def test_any_real_number_is_a_coefficient(value):
    assert Observable({"Z": value}).to_dict() == {"Z": pytest.approx(0.75, abs=1e-15)}


def test_single_precision_rounds_beside_the_largest_term():
    large, noise = np.complex64(0.75), np.complex64(3e-8j)
    operator = openfermion.QubitOperator()
    operator.terms = {((0, "Z"),): large, ((1, "X"),): noise}
    for source in ({"ZI": large, "IX": noise}, cirq.Z(A) * large + cirq.X(B) * noise, operator):
        assert Observable(source).to_dict() == {"ZI": 0.75}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"Z": np.complex64(0.75 + 1e-4j)}, "not Hermitian"),
        ({"Z": 0.75 + 9e-8j}, "not Hermitian"),
        ({"I": np.complex64(1e4), "Z": np.complex64(1e-3j)}, "not Hermitian"),
        (1e6 * cirq.Z(A) + 1j * cirq.X(B), "not Hermitian"),
        ({"Z": sympy.sqrt(-2)}, "not Hermitian"),
        ({"Z": 2 * sympy.Symbol("t")}, "depends on t"),
        (cirq.PauliString(cirq.Z(A), coefficient=sympy.Symbol("t")), "depends on t"),
        ({"Z": 10**400}, "Use larger units"),
        *(
            ({"Z": value}, "must be a finite number")
            for value in ("0.5", b"1", np.array("0.5"), None, [1], np.ones(1), np.ma.masked,
                          Decimal("NaN"), sympy.oo, sympy.zoo)
        ),
    ],
)  # fmt: skip
def test_other_coefficients_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        Observable(source)

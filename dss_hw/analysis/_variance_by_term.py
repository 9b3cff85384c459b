"""Each term's share of var[H] = Σ c_i Cov(P_i, H). All shares vanish in an eigenstate."""

import numpy as np
import pandas as pd
import scipy.special

from dss_hw.analysis._expectations import Expectations
from dss_hw.analysis._mean import MeanEstimate
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.mitigation._covariance import Products
from dss_hw.planning._connected import demand_of

# Sharing var[H] out takes another pass over the shots, and one product for each pair of terms. With
# more terms than this, it is done only on request.
MOST_TERMS_UNASKED = 400
_FALSE_ALARMS = 0.003


def variance_by_term(energy: MeanEstimate, options: AnalysisOptions) -> pd.DataFrame:
    h, expectations = energy.operator, energy.expectations
    if expectations.connected is None:
        pairs = np.array(np.triu_indices(len(h)))
        operators = [h, demand_of(h, pairs, None)]
        expectations = Expectations(expectations.data, operators, options, pairs)
    total, view = expectations.connected, expectations.view
    assert total is not None
    shares = total.shares_of_terms()
    unknown = np.where(total.is_missed @ abs(shares) > 0, np.nan, 0)
    squares = view.products(total.slopes(view.means, shares).tocsr(), Products(len(h), full=False))
    return pd.DataFrame(
        {
            "label": pd.Series(h.labels, dtype=object),
            "term": pd.Series(expectations.data.in_users_qubits(h.labels), dtype=object),
            "coefficient": h.coefficients,
            "variance": total.correlators(view.means) @ shares + unknown,
            "stderr": np.sqrt(squares.clip(0)) + unknown,
        }
    )


def stands_out(terms: pd.DataFrame) -> pd.Series:
    """Which shares are above 0 by more than noise would put any one of so many."""
    sigmas = -scipy.special.ndtri(_FALSE_ALARMS / max(len(terms), 1))
    rounding = 1e-9 * terms["coefficient"] ** 2
    return terms["variance"] > np.maximum(sigmas * terms["stderr"], rounding)

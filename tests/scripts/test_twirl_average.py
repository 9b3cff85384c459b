import numpy as np

import dss_hw
from benchmarks.twirl_average import averaged_twirls


def test_each_scale_factor_has_the_built_in_simulators_value():
    state, h = dss_hw.hubbard_state(2, 1, order="blocks"), dss_hw.hubbard_chain(2, order="blocks")
    options = {"device": "willow_pink", "seconds": 200, "extrapolate": True, "depth": 0, "seed": 1}
    built_in = dss_hw.estimate(state.circuit, h, **options)
    with averaged_twirls():
        averaged = dss_hw.estimate(state.circuit, h, **options)
    assert "averaged over twirls" in averaged.dataset.source
    levels = zip(*(result.to_dict()["levels"] for result in (built_in, averaged)), strict=True)
    for first, second in levels:
        error = np.hypot(first["stderr"], second["stderr"])
        assert abs(first["value"] - second["value"]) < 4 * error < 0.1
    assert averaged.prepared_value > state.energy + 0.05

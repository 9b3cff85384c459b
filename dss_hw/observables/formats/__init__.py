"""One parser for each file format of observables. Private: call `dss_hw.read_observable`."""

"""The paper's derandomizer, on tensor networks. Private: import from `dss_hw`."""

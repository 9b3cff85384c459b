"""The paper's derandomizer, on quimb. Private: import from `dss_hw`."""

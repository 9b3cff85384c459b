"""Results as people read them. Private: import from `dss_hw`."""

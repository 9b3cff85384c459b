"""Planning, running and analysis in one call. Private: import from `dss_hw`."""

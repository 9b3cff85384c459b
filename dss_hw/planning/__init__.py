"""Choosing measurement circuits and their shots. Private: import from `dss_hw`."""

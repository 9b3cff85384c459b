"""Protocol files, nights and their history. Private: import from `dss_hw`."""

"""What takes the data: simulators, samplers and Engine. Private: import from `dss_hw`."""

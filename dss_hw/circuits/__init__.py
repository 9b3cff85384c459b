"""Users' states: checks, matching qubits to letters, and files. Private: import from `dss_hw`."""

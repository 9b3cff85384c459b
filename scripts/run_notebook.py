"""Run a notebook in an empty folder, and store its results in it, without progress or timing."""

import sys
import tempfile

import nbclient
import nbformat

notebook = nbformat.read(sys.argv[1], as_version=4)
with tempfile.TemporaryDirectory() as folder:
    nbclient.execute(notebook, cwd=folder, record_timing=False, coalesce_streams=True)
for cell in notebook.cells:
    if cell.cell_type == "code":
        # Forecasts of the time left, and warnings that name local paths, go to stderr.
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
nbformat.write(notebook, sys.argv[1])

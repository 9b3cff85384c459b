"""Run a notebook in an empty folder, and store its results in it, without progress or timing."""

import sys
import tempfile

import nbclient
import nbformat


def is_result(output: nbformat.NotebookNode) -> bool:
    """Keep printed text and pictures. Progress bars come as HTML, and warnings name local paths."""
    return output.get("name") == "stdout" or "image/png" in output.get("data", {})


notebook = nbformat.read(sys.argv[1], as_version=4)
with tempfile.TemporaryDirectory() as folder:
    nbclient.execute(notebook, cwd=folder, record_timing=False, coalesce_streams=True)
for cell in notebook.cells:
    if cell.cell_type == "code":
        cell.outputs = list(filter(is_result, cell.outputs))
nbformat.write(notebook, sys.argv[1])

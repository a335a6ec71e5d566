"""Run the examples again and store their output: ``python examples/refresh.py``."""

import subprocess
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parent


def execute(path: Path) -> nbformat.NotebookNode:
    """Run a notebook in its own folder, and return it without what differs between machines."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False, resources={"metadata": {"path": path.parent}}).execute()
    notebook.metadata.pop("widgets", None)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":  # Samplers write timings and paths to stderr.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


def run_script(path: Path) -> str:
    return subprocess.run([sys.executable, path], stdout=subprocess.PIPE, text=True, check=True).stdout


if __name__ == "__main__":
    for path in sorted(FOLDER.glob("*.ipynb")):
        nbformat.write(execute(path), path)
    (FOLDER / "cmdstan.txt").write_text(run_script(FOLDER / "cmdstan.py"), encoding="utf-8")

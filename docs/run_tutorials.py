"""Run the tutorials, or those that are named, and store their outputs in them. `make tutorials` runs this."""

import sys
import tempfile
from pathlib import Path

import nbformat
from conf import nb_execution_timeout
from nbclient import NotebookClient


def refresh(path: Path) -> None:
    """Replace a notebook's outputs. One that fails or warns is left as it was."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(
            notebook, timeout=nb_execution_timeout, record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=folder)
    for cell in notebook.cells:
        for output in [each for each in cell.get("outputs", ()) if each.get("name") == "stderr"]:
            if not all("compiling" in line.lower() for line in output.text.splitlines()):
                sys.exit(f"{path.name} was not stored, because a cell wrote to stderr:\n{output.text}")
            cell.outputs.remove(output)
    notebook.metadata.language_info.pop("version")  # it would change with each maintainer's Python
    nbformat.write(notebook, path)
    print(f"Stored the outputs of {path.name}.")


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(Path(__file__).parent.glob("tutorials/*.ipynb")):
        refresh(Path(name))

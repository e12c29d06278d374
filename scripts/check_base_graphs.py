"""Check the LDPC shift table against the copies in sionna-no-rt and py3gpp.

Run it with a Python that has both packages. With --write it first rebuilds the table from them.
"""

import argparse
import csv
import importlib.metadata
import sys
from pathlib import Path

TABLE = Path(__file__).parents[1] / "swipt_phy" / "fec" / "base_graphs.csv"
PEER_FILES = {"sionna-no-rt": "sionna/phy/fec/ldpc/codes/5G_bg{}.csv", "py3gpp": "py3gpp/codes/bg{}.csv"}
HEADER = ["format", "graph", "row", "column", *(f"shift_{index}" for index in range(8))]


def peer_edges(package: str) -> list[list[int]]:
    """Return a package's edges as rows of our table."""
    edges = []
    for graph in (1, 2):
        path = importlib.metadata.distribution(package).locate_file(PEER_FILES[package].format(graph))
        row = 0
        for first, *rest in csv.reader(path.read_text().splitlines()[2:], delimiter=";"):
            row = int(first) if first else row  # A row's number stands on its first edge only.
            edges.append([1, graph, row, *map(int, rest)])
    return edges


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    if parser.parse_args().write:
        rows = [HEADER, *peer_edges("sionna-no-rt")]
        TABLE.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    ours = [list(map(int, row)) for row in csv.reader(TABLE.read_text().splitlines()[1:])]
    agree = {package: peer_edges(package) == ours for package in PEER_FILES}
    for package, same in agree.items():
        version = importlib.metadata.version(package)
        print(f"{package} {version}: {len(ours)} edges {'equal' if same else 'DIFFER'}")
    return 0 if all(agree.values()) else 1


if __name__ == "__main__":
    sys.exit(main())

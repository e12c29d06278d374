"""`exporting` calls in turn: `recordings` (which, and their MCS), `loop` (samples), `quality`, `writing`."""

"""`emulating` takes the file from `playback` through `propagation` and the receiving `radios`."""

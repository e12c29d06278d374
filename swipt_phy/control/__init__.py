"""Power control: gains in, allocation out. Knows nothing of samples."""

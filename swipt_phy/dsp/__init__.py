"""QAM, OFDM, noise, synchronisation and estimation. Knows nothing of SWIPT."""

"""QAM, OFDM, frames, noise and meters. Knows nothing of SWIPT."""

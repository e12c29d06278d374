"""CRC, LDPC, rate matching and the choice of modulation and code."""

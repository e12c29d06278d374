"""Export of waveforms for a radio, and decoding of its captures."""

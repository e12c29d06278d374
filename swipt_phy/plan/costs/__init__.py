"""What each hardware impairment costs, in closed form. None of it shares code with what acts on samples.

`link.ImpairedLink` follows power spectra from the transmitter to the detector, and asks the other modules
what each impairment leaves of the signal and adds to it. A spectrum is in watts a bin, in FFT order.
Of the pilot receiver, `pilots` reads only the settings.

What was set by trial, here and in the aware planner, was checked by `benchmarks.accuracy.real_parts` on the
default waveform: 6 to 12 bits, back-offs of 6 to 14 dB, linewidths up to 50 Hz, IQ imbalance up to 0.3 dB
and 2°, offsets up to 100 kHz and 200 ppm, echoes up to −8 dB, and one or five mobiles.
"""

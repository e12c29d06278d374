"""What each real part costs, in closed form. None of it shares code with the parts that act on samples.

`link.LinkModel` follows power spectra from the transmitter to the detector, and asks the other modules
what each part leaves of the signal and adds to it. A spectrum is in watts a bin, in FFT order.
"""

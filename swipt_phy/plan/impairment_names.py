"""The names under which a link's budget lists each source of loss and noise.

Results show the first group as keys of `losses_db`, and impairment budgets as rows, so those texts are
released and must stay.
"""

DAC = "DAC"
ADC = "ADC"
AMPLIFIER = "amplifier"
IQ_IMBALANCE = "IQ imbalance"
TRAINED_BEAM = "trained beam"
ECHOES = "echoes"
CARRIER_OFFSET = "carrier offset"
CLOCK_OFFSET = "clock offset"
PHASE_NOISE = "phase noise"
OTHER_MOBILES = "other mobiles"  # in an uplink, through the beams' sidelobes
TONE_LEAKAGE = "tone leakage"
LEAK_ESTIMATE = "leak estimate"  # the ADC's error while the tones' leak is estimated
PILOT_ESTIMATES = "pilot estimates"

# These are never shown by themselves.
INTERFERENCE = "other streams"  # on the same sub-channel
ANTENNA_NOISE = "antenna noise"  # from ahead of the splitter
PROCESSING_NOISE = "processing noise"  # from behind it
RECEIVER_IMAGE = "receiver's image"  # until it is joined with the transmitter's, as `IQ_IMBALANCE`

"""Radio profiles, and the command lines of their vendors' tools.

::

    radio = load_radio("hackrf")
    radio.check(carrier_hz, sample_rate_hz, antennas)
    repeats = radio.repeats(loop_samples)
    play_commands(radio, "tx.sigmf-data", carrier_hz=..., sample_rate_hz=..., n_samples=...)
"""

from swipt_phy.radios import advice
from swipt_phy.radios.commands import Commands, capture_commands, play_commands
from swipt_phy.radios.profile import Radio, load_radio

__all__ = ["Commands", "Radio", "advice", "capture_commands", "load_radio", "play_commands"]

"""5G NR LDPC coding, and the choice of modulation and code."""

from swipt_phy.fec.schemes import Scheme, select_scheme
from swipt_phy.fec.transport import TransportCode

__all__ = ["Scheme", "TransportCode", "select_scheme"]

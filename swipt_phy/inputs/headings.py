"""What a column's heading or an array's name says, from the words that it is made of."""

import re
from collections.abc import Mapping

from swipt_phy.inputs.words import plain_characters

UNKNOWN = "?"  # the meaning of a word that the vocabulary lacks
_SIGNS = str.maketrans({"%": " percent ", "°": " deg ", "∠": " angle ", "η": " eta ", "μ": "u"})
_LONGEST_HEADING = 120


class Vocabulary:
    """Words and their meanings: with "pin" for input and "dbm" for dBm, "Pin(dBm)" means [input, dBm]."""

    def __init__(self, words: Mapping[str, str]) -> None:
        """`words` maps each meaning to its spellings, between spaces. Those of "" add nothing."""
        self._meanings = {word: meaning for meaning, spellings in words.items() for word in spellings.split()}

    def meanings(self, heading: str) -> list[str]:
        """Return what each word means, in order, in any brackets and also where words are run together."""
        if len(heading) > _LONGEST_HEADING:
            return [UNKNOWN]
        runs = re.findall(r"[^\W\d_]+|\d+", plain_characters(heading).lower().translate(_SIGNS))
        meanings = [meaning for run in runs for meaning in self._split(run)]
        if UNKNOWN in meanings:
            rejoined = self._split("".join(runs))  # for a word that was broken, as in "d B"
            if UNKNOWN not in rejoined:
                meanings = rejoined
        return [meaning for meaning in meanings if meaning]

    def _split(self, run: str) -> list[str]:
        """Cut a run of letters into the longest known words that leave nothing over; return their meanings.

        Working backward, `tails[start]` holds the meanings of `run[start:]`, if that can be cut.
        """
        tails: dict[int, list[str]] = {len(run): []}
        for start in reversed(range(len(run))):
            # `tails` was filled from the end, so the first word that fits is the longest.
            end = next((end for end in tails if run[start:end] in self._meanings), None)
            if end is not None:
                tails[start] = [self._meanings[run[start:end]], *tails[end]]
        return tails.get(0, [UNKNOWN])

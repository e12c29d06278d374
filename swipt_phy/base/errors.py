"""The error that users can fix."""

from __future__ import annotations


class InputError(ValueError):
    """Bad input. The message is one line that names the key, file or argument at fault.

    Example:
        >>> try:
        ...     sp.load_scenario(overrides={"base_station.power_w": -1})
        ... except sp.InputError as error:
        ...     print(str(error).split(":")[0])
        base_station.power_w
    """

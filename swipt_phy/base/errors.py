"""The error that users can fix."""


class InputError(ValueError):
    """Bad input. The message is one line that names the key, file or argument at fault."""

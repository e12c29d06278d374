"""Tables for the terminal. Pages show the same rows."""

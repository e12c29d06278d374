"""The swipt command."""

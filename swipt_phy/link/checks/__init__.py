"""The verdict's checks. Each judges one cause by itself, so that no scatter excuses another's fault."""

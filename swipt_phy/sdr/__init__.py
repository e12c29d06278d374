"""The bench: `export` writes what radios play, `emulate` stands in for them, `receive` reads captures.

All three share `reference`, the SigMF extension, from which `stored_plan` reads an export's plan back.
"""

"""Results as people read them.

`sections` lists what is said of each kind of result, as `blocks`: text, tables and pictures. `terminal`
and `html` lay those out, and know nothing of any one result. `notebook` shows any result's fields under
its figure. `plots` draws, and `view` derives the figures that sections and plots share.
"""

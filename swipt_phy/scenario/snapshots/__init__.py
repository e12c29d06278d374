"""Many channels from one source: a stack of responses, or a table of gains with a column of times.

A scenario holds one *snapshot* at a time, that of `channel.draw`, where it would hold a lone response or lone
gains. So planners and chains see an ordinary measured channel, and a stored scenario stays small.

- `record`: `channel.snapshots`, which says where the others are, and the `Stack` of those in memory.
- `table` and `times`: a table's rows as a stack, and when each snapshot begins.
- `sources`: reads any snapshots, from memory or from their file.
- `picking`: puts another snapshot in a scenario.
"""

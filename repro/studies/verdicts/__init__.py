"""Judge a table: each published cell, and each figure of our own.

`judge` is the way in. It applies three lists of small rules:

- `published.RULES` give the verdict on a printed cell. The first rule that applies decides.
- `own.RULES` check a row of ours against itself, the exact value and stored runs. All must pass.
- `two_runs.RULES` compare one row in two runs. The baseline is such a second run.

`tolerance` says when two figures agree, and `false_alarms` how often a correct figure may fail.
"""

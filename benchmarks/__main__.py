"""Speed as ratios, each from runs side by side: `python -m benchmarks [WORD ...]`."""

import sys

from tabulate import tabulate

from benchmarks import (
    ablation,
    chains,
    commands,
    ensemble,
    gain,
    kernels,
    large_networks,
    peers,
    release,
)
from repro.results.folder import hardware

parts = kernels, ensemble, chains, peers, gain, ablation, large_networks, commands, release
known = [each for part in parts for each in part.benchmarks()]
words = list(dict.fromkeys(word for word, _ in known))
if unknown := set(sys.argv[1:]) - set(words):
    sys.exit(f"no benchmark is called {', '.join(unknown)}; there are {', '.join(words)}")
lines = []
for word, run in known:
    for line in run() if word in (sys.argv[1:] or words) else ():
        print(*line, file=sys.stderr)
        lines.append(line)
print(tabulate(lines, ["What", "Ours", "Theirs", "Unit", "Theirs / ours"], "pipe", floatfmt=".3g"))
print(f"\n{hardware()}")

"""How much RESTART's Events varies between seeds, from runs of `repro run` with different seeds.

python -m benchmarks.restart_spread RESULTS...
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

if __name__ == "__main__":
    runs = pd.concat(
        pd.read_csv(Path(folder) / "villen_altamirano_2010" / f"table_{table}.csv").assign(
            table=table
        )
        for folder in sys.argv[1:]
        for table in (1, 3)
    )
    spreads = (
        runs.assign(log=np.log(runs["events_millions"])).groupby(["table", "case"])["log"].std()
    )
    print(spreads.round(2).to_string())
    print(f"pooled standard deviation of log(Events): {np.sqrt((spreads**2).mean()):.2f}")

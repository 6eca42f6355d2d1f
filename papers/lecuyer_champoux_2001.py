"""P. L'Ecuyer and Y. Champoux (2001). Estimating small cell-loss ratios in ATM switches via
importance sampling. ACM Transactions on Modeling and Computer Simulation 11(1), 106-124.

Our copy has lost the parameter lists and most rows. So each parameter has a label: READ in the
copy, DERIVED from what is read, FITTED (one choice among several that match), or OURS.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from repro import Estimate, Loss, Problem, Twist, bootstrap, log_linear, variants
from repro.estimators.naive import Naive
from repro.estimators.twist.bandwidth import theta_star, twisted_rate
from repro.models.switch import four_level_switch
from repro.running.simulate import Budget
from repro.tables.columns import MEAN
from repro.tables.paper import Claim, Column, Constant, Line, Paper, Plot, Row, Table, less_work

if TYPE_CHECKING:
    import pandas as pd

READ, DERIVED, FITTED, OURS = "read", "derived", "fitted", "ours"
Z_99 = 2.57
BATCHES = Budget(samples=200)


@dataclass(frozen=True)
class Example:
    """Parameters by the paper's names, as (value, label). The target is the first node of its level.

    `hot` are the sources that feed it, and `sharing` others that pass through its node of level 3.
    """

    name: str
    level: int
    batch: int
    """Slots in a batch."""
    precision: float
    """Of the default settings' rows: a round figure below the paper's narrowest at this level."""
    parameters: Mapping[str, tuple[Any, str]]

    def problem(self, **changed: float) -> Problem:
        p = {name: value for name, (value, _) in self.parameters.items()} | changed
        shape, target = (p["m0"], p["m1"], p["m2"]), f"{self.level}.0"
        ends = [p["m1"] * (p["m2"] - 1)] * math.prod(shape)
        for source in p.get("sharing", ()):
            ends[source] = 1
        for source in p.get("hot", ()):
            ends[source] = 0
        rates = [p.get(f"c{level}", 1) for level in (1, 2, 3, 4)]
        buffers = [p["B"] if level == self.level else p["other B"] for level in (1, 2, 3, 4)]
        switch = four_level_switch(shape, rates, buffers, p["kappa1"], p["kappa0"], ends)
        hot_off = p.get("hot kappa0", p["kappa0"])
        sources = [replace(s, mean_off=hot_off) if target in s.path else s for s in switch.sources]
        return Problem(replace(switch, sources=sources), Loss(target))

    def note(self, *varied: str) -> str:
        shown = (
            f"{name} = {len(value) if isinstance(value, tuple) else value} ({label})"
            for name, (value, label) in self.parameters.items()
            if name not in varied
        )
        return f"{self.name}, level {self.level}: {', '.join(shown)}. Run lengths are ours."

    def with_(self, name: str, **parameters: tuple[Any, str]) -> "Example":
        return replace(self, name=name, parameters={**self.parameters, **parameters})


LEVEL_2 = Example("Examples 1 and 2", 2, 2**17, 0.04, {
    "m0": (2, FITTED), "m1": (25, FITTED), "m2": (1, OURS), "c1": (1, FITTED), "c2": (3, READ),
    "kappa0": (5000, DERIVED), "kappa1": (50, DERIVED), "B": (512, DERIVED), "other B": (512, OURS),
})  # fmt: skip
LEVEL_3 = Example("Examples 3, 4 and 9", 3, 2**16, 0.06, {
    "m0": (2, FITTED), "m1": (3, FITTED), "m2": (10, FITTED), "hot": ((0, 2, 6, 12, 18, 24), READ),
    "c1": (1, FITTED), "c2": (2, FITTED), "c3": (2, DERIVED),
    "kappa0": (1000, DERIVED), "kappa1": (50, DERIVED), "B": (256, DERIVED), "other B": (512, OURS),
})  # fmt: skip
LEVEL_4 = Example("Examples 5 and 8", 4, 2**15, 0.06, {
    "m0": (6, FITTED), "m1": (5, FITTED), "m2": (10, FITTED), "hot": ((0, 6, 30, 60, 90, 120), READ),
    "sharing": (tuple(k % 10 * 30 + 12 + k // 10 * 6 for k in range(24)), FITTED),
    "c1": (1, FITTED), "c2": (4, FITTED), "c3": (4, FITTED), "c4": (1, DERIVED),
    "kappa0": (2000, FITTED), "kappa1": (50, FITTED), "B": (256, DERIVED), "other B": (512, OURS),
})  # fmt: skip
EXAMPLE_7 = LEVEL_4.with_(
    "Example 7", hot=((0, 30), READ), kappa0=(2000, DERIVED), kappa1=(50, DERIVED)
)


def ours(name: str, like: Example, **values: Any) -> Example:
    """In place of an example whose parameters are lost."""
    parameters = {key: value for key, (value, _) in like.parameters.items()} | values
    return like.with_(
        f"In place of {name}", **{key: (value, OURS) for key, value in parameters.items()}
    )


EXAMPLE_6 = ours("Example 6", LEVEL_3)
EXAMPLE_10 = ours("Example 10", LEVEL_3, hot=(0, 6), c3=1, B=512)
EXAMPLE_11 = replace(
    ours("Example 11", LEVEL_3, hot=(0, 6, 12, 18), c4=1, kappa0=800, B=512), level=4
)


def shorter(row: Row, scale: float) -> Row:
    """Fewer batches down to a tenth, and from there shorter ones."""
    assert isinstance(row.estimator, Twist | Naive)
    batch = math.ceil((row.estimator.batch or 0) * min(10 * scale, 1))
    return replace(less_work(row, scale), estimator=replace(row.estimator, batch=batch))


def row(
    example: Example,
    keys: Mapping[str, float],
    method: str,
    changed: Mapping[str, float],
    **twist: Any,
) -> Row:
    """The method "IS" is the paper's basic scheme, and "default" the same with our settings."""
    basic = {"theta_scale": 1, "least_length": 0} if method == "IS" else {}
    estimator = (
        Naive(example.batch)
        if method == "no-IS"
        else Twist(**{"batch": example.batch, **basic, **twist})
    )
    budget = Budget(precision=example.precision) if method == "default" else BATCHES
    problem = example.problem(**changed)
    values = {name: value for name, (value, _) in example.parameters.items()} | dict(changed)
    run = f"{example.level} {values} {estimator} {budget} {keys.get('replication', '')}"
    return Row(keys, method, problem, estimator, budget, run=run, exact=False, rescale=shorter)


def three_methods(
    example: Example, key: str, cases: Mapping[int, Mapping[str, float]]
) -> Iterator[Row]:
    for value, changed in cases.items():
        for method in ("no-IS", "IS", "default"):
            yield row(example, {key: value}, method, changed)


def by_buffer(example: Example, buffers: Iterable[int]) -> list[Row]:
    return list(three_methods(example, "buffer", {size: {"B": size} for size in buffers}))


def mean_of(record: str, line: Line) -> float:
    return float(np.mean(line.estimate.records.get(record, math.nan)))


def arrivals_error(line: Line) -> float:
    each = line.estimate.records.get("denominators", [math.nan])
    return float(np.std(each) / np.mean(each) / math.sqrt(len(each)))


LOST_LENGTH = "it depends on the number of cycles, which our copy lacks"
TIMED = "it rests on seconds on the authors' hardware"
COLUMNS = [
    replace(MEAN, printed_error=lambda row, printed: printed["halfwidth_99"] / Z_99),
    Column(
        "variance",
        "Variance",
        lambda line: (line.estimate.re * line.estimate.mean) ** 2,
        not_comparable=LOST_LENGTH,
    ),
    Column(
        "halfwidth_99",
        "99% halfwidth / mean",
        lambda line: Z_99 * line.estimate.re,
        not_comparable=LOST_LENGTH,
    ),
    Column(
        "efficiency",
        "Efficiency",
        lambda line: 1 / (line.estimate.re**2 * line.estimate.seconds),
        not_comparable=TIMED,
    ),
]
CYCLE_COLUMNS = [
    *COLUMNS,
    Column(
        "arrivals", "Arrivals in a cycle", partial(mean_of, "denominators"), error=arrivals_error
    ),
    Column("overflows", "Cycles that overflow", partial(mean_of, "overflows")),
    Column("unnamed", "Unnamed", lambda line: math.nan, not_comparable="its heading is lost"),
]


def lost(columns: Iterable[Column]) -> list[Column]:
    reason = "the example's parameters are lost, and this table runs on ours"
    return [replace(column, not_comparable=reason) for column in columns]


def rate(
    name: str, problem: Problem, theta: Callable[[float], float] = float, *, fitted: bool = False
) -> Constant:
    """The hot sources' rate under `theta(theta*)`. The paper gives theta to four decimals."""
    hot = problem.slotted().sources_through(problem.network.names[problem.nodes[0]])

    def at(shift: float = 0) -> float:
        return twisted_rate(hot, theta(theta_star(problem)) + shift)

    return Constant(name, at, slack=lambda: at(5e-5) - at(), fitted=fitted)


def table(number: int, caption: str, rows: list[Row], note: str, **more: Any) -> Table:
    """A printed mean is compared with our default row, since the basic scheme's own is heavy-tailed."""
    defaults = [each for each in rows if each.method == "default"]
    judged_by = {
        each.name: default.name
        for each in rows
        for default in defaults
        if each.problem == default.problem
    }
    return Table(
        str(number),
        caption,
        rows,
        notes=[note],
        judged_by=judged_by,
        **{"columns": COLUMNS, **more},
    )


def replications(number: int, buffer: int) -> Table:
    rows = [row(LEVEL_2, {"replication": n}, "IS", {"B": buffer}) for n in range(1, 6)]
    rows.append(row(LEVEL_2, {"replication": 0}, "default", {"B": buffer}))
    fitted = [(each.name, "mean") for each in rows if buffer == 512]
    return table(
        number,
        f"Five more runs of the basic scheme, with B = {buffer}",
        rows,
        LEVEL_2.note("B"),
        fitted=fitted,
    )


def quantile(figure: str, position: int, line: Line) -> float:
    return float(bootstrap(line.estimate, resamples=1000)[figure][position])


def work_for_error(frame: "pd.DataFrame") -> "pd.Series[float]":
    """Squared error x slots. A heavy-tailed run understates its error, so the default row tells it."""
    trusted = frame[frame["method"] == "default"]["mean"].iloc[0]
    errors = np.maximum(frame["re"] * frame["mean"], abs(frame["mean"] - trusted)) / trusted
    work: pd.Series[float] = (errors**2 * frame["cpu"] * frame["samples"]).fillna(math.inf)
    return work


def gain(better: str, worse: str, frame: "pd.DataFrame") -> tuple[bool, str]:
    """Whether the best of some rows of the basic scheme is more efficient than the best of others."""
    work, basic = work_for_error(frame), frame[frame["method"] == "IS"]
    ratio = work[basic.query(worse).index].min() / work[basic.query(better).index].min()
    return bool(ratio > 1), f"the efficiency rises by a factor of {ratio:.3g}"


def widens(frame: "pd.DataFrame") -> tuple[bool, str]:
    functional = frame[frame["method"] == "functional"].set_index("mean_off")
    far, near = functional["re"]["500"], functional["re"]["800"]
    direct = frame[frame["method"] == "default"].set_index("mean_off")
    gaps = (
        np.log(functional["mean"] / direct["mean"]).abs() / np.hypot(functional["re"], direct["re"])
    ).max()
    evidence = f"its RE is {far:.2g} at 500 and {near:.2g} at 800, and it is within {gaps:.1f} standard errors of direct runs"
    return bool(far > near and gaps < 5), evidence


def straight(frame: "pd.DataFrame") -> tuple[bool, str]:
    rows = frame[frame["method"] == "functional"]
    line = log_linear({
        int(size): Estimate(method="twist", log10_mean=math.log10(mean), re=re, ended="samples")
        for size, mean, re in zip(rows["buffer"], rows["mean"], rows["re"], strict=True)
    })  # fmt: skip
    gap = max(
        abs(line.at(int(size))[0] / mean - 1)
        for size, mean in zip(rows["buffer"], rows["mean"], strict=True)
    )
    factor = rows["mean"].max() / rows["mean"].min()
    return (
        gap < 0.25,
        f"a line of slope {line.slope:.4f} is within {gap:.0%} of values that span a factor of {factor:.2g}",
    )


def functional(example: Example, key: str, labels: Mapping[int, str], **twist: Any) -> list[Row]:
    """One run for all the rows. That with no label is the run's own."""
    run = row(example, {}, "functional", {}, **twist)
    return [
        replace(run, keys={key: value}, view=partial(variant, label) if label else None)
        for value, label in labels.items()
    ]


def variant(label: str, estimate: Estimate) -> Estimate:
    return variants(estimate)[label]


BURSTS, BUFFERS, MEAN_OFFS = (25, 50, 100, 150), (128, 256, 512, 768), (500, 588, 714, 800, 909)
QUANTILES = [
    Column(
        f"{figure}_{name}",
        f"{figure.title()} {percent}%",
        partial(quantile, figure, at),
        not_comparable=why,
    )
    for figure, why in (("variance", LOST_LENGTH), ("efficiency", TIMED))
    for at, (name, percent) in enumerate((("low", 2.5), ("median", 50), ("high", 97.5)))
]
LENGTHS = [
    row(
        replace(LEVEL_4, batch=2**16 if t0 else 2**15),
        {"theta": scale, "t0": t0},
        "IS",
        {},
        theta_scale=scale,
        least_length=t0,
    )
    for scale in (1, 0.8)
    for t0 in (0, 50, 100, 200)
]

TABLES = [
    table(
        1,
        "Cell loss at level 2, by buffer size",
        by_buffer(LEVEL_2, BUFFERS),
        LEVEL_2.note("B"),
        fitted=[(name, "mean") for name in ("buffer=128 no-IS", "buffer=128 IS", "buffer=512 IS")],
        constants=[
            Constant("mean rate", lambda: LEVEL_2.problem().slotted().mean_rate("2.0")),
            rate("twisted rate", LEVEL_2.problem()),
        ],
    ),
    table(
        2,
        "Cell loss at level 2, by mean burst size",
        list(three_methods(LEVEL_2, "mean_on", {size: {"kappa1": size} for size in BURSTS})),
        LEVEL_2.note("kappa1"),
        fitted=[("mean_on=50 IS", "mean")],
        constants=[rate("twisted rate for mean_on=25", LEVEL_2.problem(kappa1=25))],
    ),
    table(
        3,
        "Bootstrap quantiles of the variance and the efficiency of Table 1",
        [each for each in by_buffer(LEVEL_2, BUFFERS) if each.method == "IS"],
        LEVEL_2.note("B"),
        columns=QUANTILES,
    ),
    replications(4, 768),
    replications(5, 512),
    table(
        6,
        "Cell loss at level 3, by buffer size",
        by_buffer(LEVEL_3, BUFFERS),
        LEVEL_3.note("B"),
        constants=[rate("twisted rate", LEVEL_3.problem())],
    ),
    table(
        7,
        "Cell loss at level 3, by mean burst size",
        list(
            three_methods(LEVEL_3, "mean_on", {n: {"kappa1": n, "kappa0": 20 * n} for n in BURSTS})
        ),
        LEVEL_3.note("kappa0", "kappa1") + " kappa0 = 20 kappa1 (fitted).",
        fitted=[
            (name, "mean") for name in ("mean_on=100 no-IS", "mean_on=50 IS", "mean_on=100 IS")
        ],
    ),
    table(
        8,
        "Cell loss at level 4, by buffer size",
        by_buffer(LEVEL_4, BUFFERS[:2]),
        LEVEL_4.note("B"),
        constants=[rate("twisted rate", LEVEL_4.problem(), fitted=True)],
    ),
    table(
        9,
        "The basic scheme with theta as a share of theta*",
        [
            *(
                row(EXAMPLE_6, {"theta": s}, "IS", {}, theta_scale=s)
                for s in (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1)
            ),
            row(EXAMPLE_6, {"theta": 0.8}, "default", {}),
        ],
        EXAMPLE_6.note(),
        constants=[
            Constant("theta* of Example 7", lambda: theta_star(EXAMPLE_7.problem()), fitted=True),
            rate("twisted rate at theta = 0.020", LEVEL_3.problem(), lambda _: 0.020, fitted=True),
        ],
        claims=[
            Claim(
                "A theta well below theta* is more efficient",
                partial(gain, "theta in ['0.6', '0.7', '0.8']", "theta == '1'"),
            )
        ],
    ),
    replace(
        table(
            10,
            "A least length t0 for the cycles, with theta as a share of theta*",
            [
                *LENGTHS,
                row(
                    LEVEL_4,
                    {"theta": 0.8, "t0": Twist().least_length_for(LEVEL_4.problem())},
                    "default",
                    {},
                ),
            ],
            LEVEL_4.note(),
            columns=CYCLE_COLUMNS,
            fitted=[(each.name, column) for each in LENGTHS for column in ("mean", "arrivals")],
            constants=[
                rate(
                    "twisted rate at 0.8 theta*",
                    LEVEL_4.problem(),
                    lambda full: 0.8 * full,
                    fitted=True,
                )
            ],
            claims=[
                Claim(
                    "A least length improves the efficiency",
                    partial(gain, "t0 != '0'", "t0 == '0'"),
                )
            ],
        ),
        judged_by={},
    ),
    table(
        11,
        "Stopping the twist when N0 cells are at the target or on their way",
        [
            *(
                row(
                    EXAMPLE_10,
                    {"stop_at": n},
                    "IS",
                    {},
                    theta_scale=None,
                    least_length=None,
                    stop_at=n if n < math.inf else None,
                )
                for n in (400, 450, 500, 520, 600, math.inf)
            ),
            row(EXAMPLE_10, {"stop_at": math.inf}, "default", {}),
        ],
        EXAMPLE_10.note() + " theta and t0 are the default ones.",
        columns=lost(CYCLE_COLUMNS),
        claims=[
            Claim(
                "Stopping below the buffer size is less efficient",
                partial(gain, "stop_at in ['520', '600', 'inf']", "stop_at in ['400', '450']"),
            )
        ],
    ),
    table(
        12,
        "One run for several mean off periods of the hot sources, and direct runs at the ends",
        [
            *functional(
                EXAMPLE_11,
                "mean_off",
                {off: f"means=50,{off}" * (off != 800) for off in MEAN_OFFS},
                means=[(50, off) for off in MEAN_OFFS if off != 800],
            ),
            *(
                row(EXAMPLE_11, {"mean_off": off}, "default", {"hot kappa0": off})
                for off in (500, 909)
            ),
        ],
        EXAMPLE_11.note(),
        columns=lost(COLUMNS),
        claims=[Claim("One run serves a range of parameters, less well away from its own", widens)],
    ),
    Table(
        "buffers",
        "One run for several buffer sizes, which branches at each overflow (section 7)",
        functional(
            LEVEL_3.with_(LEVEL_3.name, B=(640, OURS)),
            "buffer",
            {size: f"capacity={size}" * (size != 640) for size in (256, 384, 512, 640)},
            capacities=(256, 384, 512),
        ),
        columns=COLUMNS,
        notes=[LEVEL_3.note("B")],
        claims=[
            Claim("The logarithm of the loss ratio is nearly linear in the buffer size", straight)
        ],
        ours=True,
    ),
]

PAPER = Paper(
    "lecuyer_champoux_2001",
    "L'Ecuyer and Champoux 2001",
    "Estimating small cell-loss ratios in ATM switches via importance sampling",
    TABLES,
    [
        Plot(
            "Cell loss falls exponentially with the buffer size, at each level of the switch.",
            "168",
            "mean",
            against="buffer",
            panels=["table"],
        )
    ],
)

"""The usual figures of every node of a network, from one formula, one solve or one run."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import stdtrit

from repro.arrays import Floats, Ints
from repro.chain.transitions import UNBOUNDED
from repro.errors import NotApplicable, unknown
from repro.grammar import joined
from repro.methods.exact import values
from repro.methods.exact.box import first_box
from repro.methods.exact.formulas import formula_error
from repro.methods.exact.solution import CHEAP, FULL, TOLERANCE, Effort
from repro.methods.naive.snapshots import snapshot_sampler
from repro.methods.sampler import MIN_BATCHES, Sampler, Samples
from repro.models.measures import Mean
from repro.models.network.network import Network
from repro.models.problem import Problem
from repro.models.theory.drift import check_drains
from repro.models.theory.node_figures import (
    NodeFigures,
    figures_by_formula,
    figures_of_law,
    has_formula,
)
from repro.models.theory.reduction import is_insensitive
from repro.models.translation import chain_of
from repro.running.simulate import Budget, interruptibly, simulate
from repro.running.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("throughput", "utilisation", "customers", "queue", "wait", "response", "loss")
METHODS = ("auto", "exact", "naive")

_FIRST_BATCHES = 32
_SNAPSHOTS = 4096  # of the state in a batch, on which the figures are worked out
_SMALL_QUEUE = 0.05  # of the node's customers; a smaller queue is not run to the precision
_ATTEMPTS = 3  # to reach the precision, each with the batches that the last one asked for


class Summary(NamedTuple):
    nodes: tuple[str, ...]
    method: str
    values: Floats
    """A row for each node, and a column for each of `COLUMNS`. What is not defined is NaN."""
    halfwidths: Floats
    notes: list[str]
    """For each node, what is missing or cannot be trusted."""
    converged: bool = True

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {"node": self.nodes, **dict(zip(COLUMNS, self.values.T, strict=True))}
        errors = zip((f"{name}_halfwidth" for name in COLUMNS), self.halfwidths.T, strict=True)
        return pd.DataFrame({**columns, "method": self.method, **dict(errors), "note": self.notes})


def summarise_network(
    network: Network, method: str, precision: float, workers: Workers, seed: int
) -> Summary:
    if method not in METHODS:
        raise unknown("method of a summary", method, METHODS)
    whole = Problem(network, Mean("customers"))
    problem, summary = whole.essential(), None
    if is_insensitive(problem.queues()):
        problem = problem.replaced(problem.queues().replaced(service_scv=1))
    try:
        interruptibly(partial(check_drains, problem), workers)
        if method != "naive":
            summary = _solved(problem, method, workers)
        summary = summary or _simulated(problem, precision, workers, seed)
    except TimeoutError as limit:
        summary = _unknown(problem.queues(), "exact", f"not converged: {limit}")
    return _with_unused_nodes(summary, network)


def _solved(problem: Problem, method: str, workers: Workers) -> Summary | None:
    """Give None if `auto` should simulate."""
    try:
        solve = partial(_exact_figures, problem, FULL if method == "exact" else CHEAP)
        figures, error = interruptibly(solve, workers)[0]
    except NotApplicable as cause:
        if method == "auto":
            return None
        raise NotApplicable(f"method 'exact' does not apply: {cause}") from None
    network = problem.queues()
    values = _quotients(*_ratios(network, figures))
    note = f"the relative error may be up to {error:.1g}" if error > TOLERANCE else ""
    return Summary(network.names, "exact", values, error * values, [note] * len(network))


def _exact_figures(problem: Problem, effort: Effort) -> tuple[NodeFigures, float]:
    network = problem.queues()
    if has_formula(network):
        return figures_by_formula(network), formula_error(network)
    chain = chain_of(problem)
    if effort == CHEAP and first_box(chain).operations > effort.operations:
        raise NotApplicable("it is costly to solve")

    def figures_of(states: Floats, chances: Floats) -> Floats:
        return np.array(figures_of_law(network, chain.transitions, states, chances))

    figures, solution = values.stationary_figures(chain, figures_of, effort)  # type: ignore[arg-type]
    return NodeFigures._make(figures), solution.error


def _ratios(network: Network, figures: NodeFigures) -> tuple[Floats, Floats]:
    """The numerators and the denominators of the columns. Times follow from Little's law."""
    completions, arrivals, admissions, losses, busy, queue = figures
    one = np.ones_like(busy)
    servers = np.where(np.isinf(network.servers), 0, network.servers) * one
    above = [completions, busy, busy + queue, queue, queue, busy + queue, losses]
    below = [one, servers, one, one, admissions, admissions, arrivals]
    return np.stack(above, axis=-1), np.stack(below, axis=-1)


def _quotients(above: Floats, below: Floats) -> Floats:
    return np.asarray(above / np.where(below > 0, below, np.nan))


@dataclass(frozen=True)
class _Snapshots:
    """Crude simulation. Each batch gives every figure, from its states at evenly spaced moments."""

    name: str = "naive"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        chain, network = chain_of(problem), problem.queues()

        def figures(states: Ints, rng: np.random.Generator) -> Samples:
            chances = np.full(len(states), 1 / len(states))
            each = figures_of_law(network, chain.transitions, states, chances)
            return Samples((each.busy + each.queue).sum(), 0, records={"figures": each})

        return snapshot_sampler(chain, _SNAPSHOTS, figures, rng)


def _simulated(problem: Problem, precision: float, workers: Workers, seed: int) -> Summary:
    network, batches, summary = problem.queues(), _FIRST_BATCHES, None
    for _ in range(_ATTEMPTS):
        run = simulate(problem, _Snapshots(), Budget(samples=batches), workers, seed=seed)
        if run.samples < MIN_BATCHES:
            summary = summary or _unknown(network, "naive", run.warnings[0])
            break
        figures = np.reshape(run.records["figures"], (run.samples, -1, len(network)))
        summary = _from_batches(network, NodeFigures._make(figures.swapaxes(0, 1)))
        doubts = [each for each in run.warnings if "rare mode" in each]
        summary = summary._replace(notes=[joined(note, *doubts) for note in summary.notes])
        if (excess := _worst_precision(summary) / precision) <= 1:
            return summary
        if not run.converged:
            break
        batches = math.ceil(1.2 * batches * excess**2)
    assert summary
    unfinished = "" if np.isnan(summary.values).all() else "not converged to the precision"
    notes = [joined(unfinished, note) for note in summary.notes]
    return summary._replace(notes=notes, converged=False)


def _from_batches(network: Network, batches: NodeFigures) -> Summary:
    """Ratios of means, with their errors by the delta method."""
    above, below = _ratios(network, batches)
    count, values = len(above), _quotients(above.mean(axis=0), below.mean(axis=0))
    errors = _quotients((above - values * below).std(axis=0, ddof=1), below.mean(axis=0))
    halfwidths = stdtrit(count - 1, 0.975) * errors / math.sqrt(count)
    places = np.minimum(network.limits, network.population or network.limits)
    is_possible = np.ones(values.shape, bool)
    for name in ("queue", "wait"):
        is_possible[:, COLUMNS.index(name)] = network.usable_servers < places
    is_possible[:, COLUMNS.index("loss")] = network.limits < (network.population or UNBOUNDED)
    is_unseen = is_possible & (np.count_nonzero(above, axis=0) < MIN_BATCHES)
    values[is_unseen] = halfwidths[is_unseen] = np.nan
    unseen = (", ".join(np.array(COLUMNS)[row]) for row in is_unseen)
    notes = [f"too rare for this run, so ask `estimate`: {each}" if each else "" for each in unseen]
    return Summary(network.names, "naive", values, halfwidths, notes)


def _worst_precision(summary: Summary) -> float:
    """Leave out the losses and the small queues, which may be rare events."""
    values = dict(zip(COLUMNS, summary.values.T, strict=True))
    precisions = _quotients(summary.halfwidths, summary.values)
    precisions[:, COLUMNS.index("loss")] = 0
    is_small = ~(values["queue"] > _SMALL_QUEUE * values["customers"])
    precisions[np.ix_(is_small, [COLUMNS.index("queue"), COLUMNS.index("wait")])] = 0
    return float(np.nan_to_num(precisions).max())


def _unknown(network: Network, method: str, note: str) -> Summary:
    nothing = np.full((len(network), len(COLUMNS)), np.nan)
    return Summary(network.names, method, nothing, nothing, [note] * len(network), converged=False)


def _with_unused_nodes(summary: Summary, network: Network) -> Summary:
    """A node that no customer reaches is empty, and has no times and no loss."""
    empty = _quotients(*_ratios(network, NodeFigures._make(np.zeros((6, len(network))))))
    values, halfwidths, notes = empty, empty.copy(), ["no customer comes here"] * len(network)
    for row, name in enumerate(summary.nodes):
        node = network.names.index(name)
        values[node], halfwidths[node] = summary.values[row], summary.halfwidths[row]
        notes[node] = summary.notes[row]
    return summary._replace(nodes=network.names, values=values, halfwidths=halfwidths, notes=notes)

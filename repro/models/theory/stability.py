"""Whether the nodes that a steady state needs have one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from repro.arrays import Bools
from repro.chain.transitions import UNBOUNDED
from repro.errors import InputError, Unstable
from repro.models.network.network import Network
from repro.models.network.traffic import ROUNDING

_checking = ContextVar("checking", default=True)


@contextmanager
def unchecked() -> Iterator[None]:
    """Skip the check of stability for a problem of which only variations are answered."""
    token = _checking.set(False)
    try:
        yield
    finally:
        _checking.reset(token)


def overloaded(network: Network) -> Bools:
    """The nodes with no capacity whose load, or the bound on it, is 1 or more."""
    return np.asarray((network.loads >= 1 - ROUNDING) & _can_grow(network))


def doubtful(network: Network) -> Bools:
    """The nodes whose stability the traffic equations cannot tell."""
    return overloaded(network) & ~network.flows_are_exact | (
        network.can_be_blocked & _can_grow(network)
    )


def _can_grow(network: Network) -> Bools:
    return np.asarray((network.limits == UNBOUNDED) & ~network.abandons & (not network.population))


def check_closed(network: Network) -> None:
    """The network's customers must all go round the same nodes."""
    used = network.flows > 0
    if used.sum() < 2:
        raise InputError("the customers of a closed network need two nodes or more to go round")
    first = np.arange(len(network)) == used.argmax()
    for node in np.flatnonzero(used & ~(network.upstream_of(first) & network.downstream_of(first))):
        raise InputError(
            f"in a closed network every node must lead to every other, and "
            f"{network.names[node]!r} and {network.names[used.argmax()]!r} do not"
        )


def check_closed_until(network: Network, counted: Bools, *, is_timed: bool) -> None:
    """For a question that ends, customers may leave some nodes for good, as for a scrap heap.

    Unless the question `is_timed`, they must then still be able to add to the count.
    """
    used = network.flows > 0
    if used.sum() < 2:
        check_closed(network)
    for node in () if is_timed else np.flatnonzero(used & ~network.upstream_of(counted)):
        raise InputError(
            f"customers who come to node {network.names[node]!r} never lead back to a counted "
            "node, so the level may never be reached"
        )


def check_steady(network: Network, nodes: Bools) -> None:
    """Raises for the first of these nodes that is surely unstable."""
    if not _checking.get():
        return
    trapped = nodes & ~network.upstream_of((network.exits > 0) | ~nodes)
    for node in np.flatnonzero(trapped):
        alone = np.arange(len(network)) == node
        if (network.downstream_of(alone) <= network.upstream_of(alone)).all():  # not just before
            raise Unstable(
                f"node {network.names[node]!r}: no one can leave the network from here, because "
                "its routes, and those of every node that they lead to, sum to 1"
            )
    for node in np.flatnonzero(nodes & overloaded(network) & network.flows_are_exact):
        raise Unstable(
            f"node {network.names[node]!r} is unstable: its load is {network.loads[node]:.4g} "
            f"(it is offered {network.flows[node]:.4g}, and can serve "
            f"{network.peak_rates[node]:.4g}); make it faster or give it a capacity"
        )

"""What queueing theory can tell the general methods about a network's chain."""

# Each plain default of `Hints` is replaced by a property, so that it is worked out only if needed.
# mypy: disable-error-code="override"

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.counting import box_size
from repro.chain.hints import Hints, LogTails, Sojourn
from repro.models.network.keys import JACKSON
from repro.models.network.phases import phases
from repro.models.problem import Problem
from repro.models.theory.importance_functions import automatic_coefficients, routed_coefficients
from repro.models.theory.product_form import (
    has_product_form,
    log_chance_empty,
    log_tails,
    marginals,
)
from repro.models.theory.stability import overloaded

_OFTEN_EMPTY = math.log(1e-3)
_OVERLOADED_MARGIN = 100  # customers, in the first box of a queue that grows
_LONG_STAY = 20  # times one service at every node
_SLOW = 20  # times as seldom as the average queue
_RARE_ROUTE = 0.03  # of the average flow through a node
_DEVIATIONS = 8  # of a Poisson count, which it all but never passes
_LIGHTEST_LOAD = 1e-3  # so that every queue has a few places in the first box
_BLOCKED_STATES = 1.5  # a node that can be blocked multiplies the states by about this


class NetworkHints(Hints):
    """`Hints` says what each one means. The first state variables are the nodes' queues."""

    is_irreducible = shows_its_modes = loses_at_bounds = True

    def __init__(self, problem: Problem) -> None:
        self.problem, self.network = problem, problem.queues()

    @cached_property
    def event_rate(self) -> float:
        return float(self.network.carried_flows[0].sum() + self.network.outside_rates.sum())

    @cached_property
    def sojourns(self) -> Sequence[Sojourn]:
        network, sojourns = self.network, []
        for node in range(len(network)):
            time = _longest_phase(network.service_rates[node], network.service_scv[node])
            is_loaded = network.population or self.problem.start[node]
            sojourns.append(
                Sojourn(node, time, 1.0 if is_loaded else min(network.flows[node] * time, 1))
            )
            if network.arrival_scv[node] != 1:
                time = _longest_phase(network.arrival_rates[node], network.arrival_scv[node])
                sojourns.append(Sojourn(node, time, 1.0))
            modes = [
                (1 / each.mean_off, 1 / each.mean_on, each.count) for each in network.bursts[node]
            ]
            if network.failure_rate[node]:
                modes.append((network.failure_rate[node], network.repair_rate[node], 1))
            sojourns += [
                Sojourn(node, 1 / (on + off), min(n * on / (on + off), 1)) for on, off, n in modes
            ]
        return [*sojourns, *self._long_stays]

    @cached_property
    def _long_stays(self) -> list[Sojourn]:
        """Find where the routes keep a customer for far longer than all the services take.

        The stay lasts until the customer leaves or, in a closed network, comes to the busiest node.
        """
        network, nodes = self.network, np.arange(len(self.network))
        ends = nodes == network.flows.argmax() if network.population else network.exits > 0
        inside = network.upstream_of(ends) & (network.flows > 0)
        inside &= ~ends if network.population else True
        services, routes = 1 / network.server_rates[inside], network.routes[inside][:, inside]
        stays = np.linalg.solve(np.eye(len(routes)) - routes, services)
        if not len(stays) or stays.max() < _LONG_STAY * (1 / network.server_rates).sum():
            return []
        longest = nodes[inside][stays.argmax()]
        share = min(network.flows[inside] @ (services * (stays > stays.max() / 2)), 1)
        return [Sojourn(int(longest), float(stays.max()), float(share))]

    @cached_property
    def has_slow_queue(self) -> bool:
        network = self.network
        moves = np.maximum(network.server_rates, network.carried_flows[0])
        return bool(_SLOW * moves.min() < self.event_rate / len(network) or self._long_stays)

    @cached_property
    def has_rare_route(self) -> bool:
        flows = self.network.carried_flows[0]
        return bool(flows.min() < _RARE_ROUTE * flows.mean())

    @cached_property
    def slowest_variable(self) -> int:
        longest, times = max(self.sojourns, key=lambda each: each.time), self._relaxation_times
        is_a_queue = not self.network.beyond_jackson and times.max() > longest.time
        return int(times.argmax()) if is_a_queue else longest.variable

    @cached_property
    def relaxation_time(self) -> float | None:
        """In a Jackson network it is the sum of the nodes' relaxation times."""
        network = self.network
        if network.beyond_jackson:
            return None
        visits = network.carried_flows[0].sum() / sum(network.arrival_rates) / len(network)
        time = self._relaxation_times.sum() * max(visits, 1)  # feedback repeats it
        return float(max([time, *(each.time for each in self._long_stays)]))

    @cached_property
    def _relaxation_times(self) -> Floats:
        """The relaxation time of each node, as an M/M/s/K queue."""
        network = self.network
        offered, peak, limits = network.carried_flows[0], network.peak_rates, network.limits
        gaps = offered + peak - 2 * np.sqrt(offered * peak) * np.cos(np.pi / (limits + 1))
        filling = limits / np.maximum(offered - peak, peak / limits) * (offered > peak)
        return np.asarray(np.maximum(1 / np.clip(gaps, 1e-100, network.service_rates), filling))

    @cached_property
    def resting_state(self) -> Ints | None:
        return None if self.network.population else np.zeros(len(self.network), np.int64)

    @cached_property
    def usual_state(self) -> Floats:
        network, offered = self.network, self.network.carried_flows[0]
        return np.where(offered > network.peak_rates, np.inf, offered / network.server_rates)

    @cached_property
    def is_often_empty(self) -> bool:
        return not self.network.beyond_jackson and log_chance_empty(self.network) > _OFTEN_EMPTY

    @cached_property
    def growing(self) -> Sequence[int]:
        if self.problem.is_steady:
            return ()
        nodes: list[int] = np.flatnonzero(overloaded(self.network) & ~self.problem.counted).tolist()
        return nodes

    @cached_property
    def service_times(self) -> Floats:
        return np.reciprocal(self.network.service_rates)

    @cached_property
    def servers(self) -> Ints:
        return self.network.usable_servers

    @cached_property
    def importance(self) -> Floats | None:
        is_one_queue = len(self.network) == 1 and self.network.nodes_within(_ONE_VARIABLE).all()
        if self.network.beyond_jackson and not is_one_queue:
            return None
        return automatic_coefficients(self.problem)

    @cached_property
    def rough_importance(self) -> Floats:
        return routed_coefficients(self.problem)

    @cached_property
    def log_tails(self) -> LogTails | None:
        if self.network.beyond_jackson or not has_product_form(self.network):
            return None
        return partial(log_tails, marginals(self.network)) if self.problem.is_steady else None

    @cached_property
    def sweep_order(self) -> Ints:
        """The nodes furthest from the outside come first."""
        from scipy.sparse.csgraph import shortest_path

        network = self.network
        links = np.pad(np.vstack([network.routes, network.arrival_rates]), ((0, 0), (0, 1)))
        depths = shortest_path(1.0 * (links > 0), unweighted=True, indices=len(network))[:-1]
        return np.argsort(-depths, kind="stable")

    def first_bounds(self, level: int, tolerance: float) -> Floats:
        """Each queue is taken as geometric, above where it starts or has to go."""
        network, problem = self.network, self.problem
        flows = np.where(network.flows_are_exact, network.flows, network.carried_flows[0])
        rates, patience = network.server_rates, np.array(network.abandon_rate) * network.abandons
        busy = np.minimum(network.usable_servers, 2 * flows / rates)
        excess = np.maximum(1.5 * flows - network.peak_rates, 0)
        waiting = excess / np.where(patience, patience, np.inf)
        base = np.maximum(np.maximum(problem.start, level * problem.counted), busy + waiting)
        loads = flows / (np.maximum(busy, 1) * rates + waiting * patience)
        decays = np.maximum(np.abs(np.log(np.maximum(loads, _LIGHTEST_LOAD))), 1e-9)
        margins = -math.log(tolerance) / decays
        margins = np.where(loads < 1 - 1e-9, margins, np.minimum(margins, _OVERLOADED_MARGIN))
        bounds = base + np.ceil(margins)
        if not problem.is_steady and (time := getattr(problem.measure, "time", None)):
            arrivals = network.flows * time  # no queue grows by more than its arrivals
            reach = np.ceil(problem.start + arrivals + _DEVIATIONS * (np.sqrt(arrivals) + 1))
            bounds = np.where(problem.counted, bounds, np.minimum(bounds, reach))
        return np.asarray(bounds)

    def box_states(self, bounds: Ints) -> tuple[float, float]:
        network, problem, bounds = self.network, self.problem, bounds[: len(self.network)]
        if network.population:  # the largest queue follows from the others
            others = np.sort(bounds)[:-1]
            queues = box_size(others, [True] * len(others), network.population)
        else:
            counted = problem.counted & (not problem.is_steady)
            queues = box_size(bounds, counted.tolist(), problem.level - 1)
        states = queues
        for node, bound in enumerate(bounds):
            busy = int(min(network.usable_servers[node], bound))
            later = len(phases(1, network.service_scv[node])) - 1
            states *= math.comb(busy + later, later) * len(phases(1, network.arrival_scv[node]))
            states *= 2 if network.failure_rate[node] else 1
            states *= _BLOCKED_STATES if network.can_be_blocked[node] else 1
            states = min(states * math.prod(each.count + 1 for each in network.bursts[node]), 1e100)
        return 0 if network.population else queues, states


def _longest_phase(rate: float, scv: float) -> float:
    return 1 / min(phases(rate, scv)[-1].rate, rate)


_ONE_VARIABLE = JACKSON | {"abandon_rate", "when_full"}

"""One slotted port with one group of sources, solved plainly. It shares no code with ours."""

import numpy as np
from scipy.stats import binom

from tests.command_oracle import stationary
from tests.oracle import explore


def multiplexer_loss(network):
    """A state is the cells left after a slot, and the sources that were on in it."""
    (port,), (group,) = network.nodes, network.sources

    def slots(state):
        """The chance of each next slot, its state, and its lost and its arriving cells."""
        left, on = state
        staying = binom.pmf(range(on + 1), on, 1 - 1 / group.mean_on)
        starting = binom.pmf(range(group.count - on + 1), group.count - on, 1 / group.mean_off)
        for cells, chance in enumerate(np.convolve(staying, starting)):
            held = min(left + cells, port.capacity)
            yield chance, (max(held - port.cells_per_slot, 0), cells), left + cells - held, cells

    states, _, generator = explore([(1, (0, 0))], lambda state: [each[:2] for each in slots(state)])
    means = [sum(each[0] * np.array(each[2:]) for each in slots(state)) for state in states]
    lost, arrived = stationary(generator) @ means
    return lost / arrived

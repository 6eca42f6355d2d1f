"""What `repro` exports."""

from repro.api import compare, estimate, reproduce, size, summary, sweep
from repro.errors import InputError, NotApplicable
from repro.estimators.importance_sampling import ImportanceSampling
from repro.estimators.protocol import Estimator
from repro.estimators.restart import Restart
from repro.estimators.twist import Twist
from repro.models.files import load
from repro.models.markov_chain import MarkovChain, Transition
from repro.models.measures import (
    Abandonment,
    Loss,
    Mean,
    Overflow,
    OverflowWithin,
    Tail,
    Throughput,
    TimeToOverflow,
    Wait,
)
from repro.models.network import Network, tandem
from repro.models.problem import Problem
from repro.models.slotted import SlottedNetwork, SlottedNode, Source
from repro.running.batches import bootstrap, log_linear, variants
from repro.running.estimate import Estimate
from repro.simulation.sampler import Sampler, Samples

__all__ = [
    "Abandonment",
    "Estimate",
    "Estimator",
    "ImportanceSampling",
    "InputError",
    "Loss",
    "MarkovChain",
    "Mean",
    "Network",
    "NotApplicable",
    "Overflow",
    "OverflowWithin",
    "Problem",
    "Restart",
    "Sampler",
    "Samples",
    "SlottedNetwork",
    "SlottedNode",
    "Source",
    "Tail",
    "Throughput",
    "TimeToOverflow",
    "Transition",
    "Twist",
    "Wait",
    "bootstrap",
    "compare",
    "estimate",
    "load",
    "log_linear",
    "reproduce",
    "size",
    "summary",
    "sweep",
    "tandem",
    "variants",
]

"""Which marginal chains a written chain gets, and in what order they are built."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from repro.arrays import Ints
from repro.chain.chain import Chain
from repro.chain.dependence import is_alone, relevant_variables
from repro.chain.marginals.conditions import flipping_states
from repro.chain.marginals.invariants import slow_combinations
from repro.chain.marginals.ladder import FURTHEST, Ladder, mean_field, usual_state, usual_states
from repro.chain.marginals.marginal import UNREACHED, Marginal
from repro.chain.marginals.survey import COMMON, Corner, Survey
from repro.chain.marginals.walker import FIRST_RUN, LONGEST_RUN
from repro.chain.transitions import UNBOUNDED

_USUAL = 0.02  # a share of the time that a crude run visits often
_WIDE = 16  # values of a variable
_MANY = 4  # narrow variables, which together may have a well that none has alone
_OBLIQUE = (0.2, 0.35, 0.65, 0.8)
_MAX_CORNERS, _MAX_GROUPS, _MAX_THRESHOLDS = 64, 8, 32
_MAX_SIZE, _MAX_WIDE = 800, 8  # variables x transitions, and wide variables, for a full survey
_USUAL_STATES, _MAX_LADDERS, _MAX_SUMMED = 8, 4, 64
_FOR_EVER = 1e100
_LEAST_LOG_MASS, _LEAST_RATE = -500, 1e-150


@lru_cache(maxsize=16)
def survey_of(chain: Chain) -> Survey:
    """Survey a written chain, in some hundredths of a second a variable and with no seed.

    A network's survey is empty, since its rates do not change beyond its servers and capacities.
    """
    if not chain.has_commands:
        return Survey(chain, [], [], [], chain.start, chain.hints.event_rate or 1.0, 0.0, [])
    wide = np.count_nonzero(chain.maxima > _WIDE)
    if len(chain.start) * len(chain.transitions) > _MAX_SIZE or wide > _MAX_WIDE:
        return _brief_survey(chain)
    usual, relevant = usual_state(chain), relevant_variables(chain)
    flipping = flipping_states(chain, usual)
    values = np.reshape(flipping, (-1, len(usual))).astype(np.int64).T
    ladders = [
        Ladder(chain, np.array([at]), usual, np.unique(own[own != usual[at]])[-_MAX_THRESHOLDS:])
        for at, own in enumerate(values)
    ]
    singles = [_solved(chain, each, usual) for each in ladders]
    flipping = [each for each in flipping if (each != usual)[relevant].any()]
    corners = _corners(chain, ladders, singles, flipping, usual)
    for at, ladder in enumerate(ladders if corners else ()):
        ladder.follow_entrances()
        before, after = singles[at], _solved(chain, ladder, usual)
        # A value that only a corner leads to lies beyond a barrier in other variables.
        singles[at] = after._replace(is_well=after.is_well | ~np.isin(after.lowest, before.lowest))
    groups = _groups(chain, relevant, corners, usual)
    sums = [_solved(chain, Ladder(chain, each, usual, each[:0]), usual) for each in groups]
    sums += [_solved(chain, each, usual) for each in _oblique_ladders(chain, relevant, usual)]
    kept = [*(singles[at] for at in relevant), *sums]

    corners += slow_combinations(ladders[0], usual, relevant, singles[0].step_rate)
    return _survey(chain, singles, kept, corners, flipping, usual)


def _brief_survey(chain: Chain) -> Survey:
    """A ladder for each of many variables would take too long, so most get only their mean field.

    That is exact for a variable which moves on its own. For another, a ladder checks any well or
    drift that it shows.
    """
    states, singles, ladders = usual_states(chain, _USUAL_STATES), list[Marginal](), 0
    usual, relevant, is_confirmed = states[-1, :-2], relevant_variables(chain), False
    for at in relevant or [0]:
        own, alone = np.array([at]), is_alone(chain, at)
        seen = mean_field(chain, at, states[-1:] if alone else states)
        marginal = Marginal.of(seen, own, usual[at], chain.start[at], is_exact=alone)
        if not alone and _is_strange(marginal):
            ladders += 1
            if ladders <= _MAX_LADDERS:
                marginal = _solved(chain, Ladder(chain, own, usual, own[:0]), usual)
                is_confirmed |= _is_strange(marginal)
            elif not is_confirmed:
                continue
        singles.append(marginal)
    narrow = np.array(
        [at for at in relevant if chain.maxima[at] <= _WIDE and not is_alone(chain, at)]
    )
    sums = []
    if _MANY <= len(narrow) <= _MAX_SUMMED:
        sums.append(_solved(chain, Ladder(chain, narrow, usual, narrow[:0]), usual))
    return _survey(chain, singles, [*singles, *sums], [], [], usual)


def _is_strange(marginal: Marginal) -> bool:
    is_entered = marginal.log_masses > UNREACHED
    is_entered[marginal.start] = True
    never_returns = marginal.times[is_entered].max() > _FOR_EVER
    return bool(marginal.is_well.any() or marginal.is_rising[-1] or never_returns)


def _survey(
    chain: Chain,
    singles: list[Marginal],
    kept: list[Marginal],
    corners: list[Corner],
    flipping: list[Ints],
    usual: Ints,
) -> Survey:
    step_rate = singles[0].step_rate
    common = (each.times[(each.log_masses > math.log(_USUAL)) & ~each.is_well] for each in kept)
    usual_time = np.concatenate([[1 / step_rate], *common]).max()
    if not chain.is_steady:  # paths from the start do not wait for a place that few of them enter
        usual_time = min(usual_time, FIRST_RUN / step_rate)
    unstable = _unstable(chain, singles)
    return Survey(chain, kept, corners, flipping, usual, step_rate, usual_time, unstable)


def _solved(chain: Chain, ladder: Ladder, usual: Ints) -> Marginal:
    variables = ladder.variables
    values = (int(each[variables].sum()) for each in (usual, chain.start))
    return Marginal.of(ladder.seen, variables, *values, is_exact=_are_alone(chain, variables))


def _corners(
    chain: Chain, ladders: list[Ladder], singles: list[Marginal], flipping: list[Ints], usual: Ints
) -> list[Corner]:
    """Add each corner to every ladder, with the mass that it has if the variables are independent.

    Where they are not, only half of its rarity is believed.
    """
    corners = list[Corner]()
    for target in flipping:
        changed = np.flatnonzero(target != usual)
        log_mass = sum(singles[at].log_mass_at(target[at]) for at in changed)
        if log_mass > math.log(COMMON) or len(corners) == _MAX_CORNERS:
            continue
        if (state := ladders[0].reached(target)) is not None:
            is_exact = all(_are_alone(chain, np.array([at])) for at in changed)
            log_mass = log_mass if is_exact else log_mass / 2
            mass = math.exp(log_mass) if log_mass > _LEAST_LOG_MASS else math.exp(_LEAST_LOG_MASS)
            rewards = [each.add(state, mass) for each in ladders]
            # The mass so far is that of a state which is left as quickly as the usual one.
            there, here = (ladders[0].leaving_rate(each, changed) for each in (state, usual))
            stay = 1 / max(there, _LEAST_RATE)
            log_mass += math.log(max(stay * min(here, 1 / _LEAST_RATE), 1))
            corners.append(Corner(changed, state, min(log_mass, 0), rewards[0], stay))
    return corners


def _groups(chain: Chain, relevant: list[int], corners: list[Corner], usual: Ints) -> list[Ints]:
    """Group the wide variables, the narrow ones, and those that are high together in a corner."""
    wide = tuple(each for each in relevant if chain.maxima[each] > _WIDE)
    narrow = tuple(each for each in relevant if each not in wide)
    high = [tuple(at for at in wide if each.state[at] > usual[at] + _WIDE / 2) for each in corners]
    groups = dict.fromkeys([wide, narrow if len(narrow) >= _MANY else (), *high])
    return [np.array(each) for each in groups if len(each) > 1][:_MAX_GROUPS]


def _oblique_ladders(chain: Chain, relevant: list[int], usual: Ints) -> Iterator[Ladder]:
    """Two variables that depend on each other may have a well off both axes and the diagonal."""
    wide = (at for at in relevant if chain.maxima[at] > _WIDE)
    pair = np.array([at for at in wide if not _are_alone(chain, np.array([at]))], np.int64)
    for share in _OBLIQUE if len(pair) == 2 else ():
        yield Ladder(chain, pair, usual, pair[:0], np.array([share, 1 - share]))


def _unstable(chain: Chain, marginals: list[Marginal]) -> list[int]:
    """A drift far out proves nothing if the run there was too short for another variable to mix."""
    rising, mixing_steps = [], 0.0
    for each in marginals:
        variable = int(each.variables[0])
        is_open_ended = chain.maxima[variable] == UNBOUNDED and each.lowest[-1] >= FURTHEST
        if is_open_ended and each.is_rising[-1] and each.log_masses[-1] > UNREACHED:
            rising.append(variable)
        else:
            rarely = each.steps[(each.log_masses > math.log(COMMON)) | (each.lowest < _WIDE)]
            mixing_steps = max(mixing_steps, rarely.max(initial=0))
    return rising if mixing_steps < LONGEST_RUN / 8 else []


def _are_alone(chain: Chain, variables: Ints) -> bool:
    """Whether they are one variable, whose moves depend on no other."""
    return len(variables) == 1 and is_alone(chain, int(variables[0]))

"""The Markov chain of a problem's states."""

from collections.abc import Sequence

import numpy as np

from .._base.types import Array, Mask
from .terms import Claims, Switch, Term


def generator_of(terms: Sequence[Term], states: int) -> Array:
    """The rates between states, of switches and of claims."""
    rates = np.zeros((states, states))
    if states == 1:
        return rates
    for term in terms:
        if isinstance(term, Switch | Claims):
            rates[term.state] += term.rate * term.mixture(states)
    np.fill_diagonal(rates, 0.0)
    return rates - np.diag(rates.sum(axis=1))


def reached_from_all(generator: Array) -> Mask:
    """The states of the one closed class. There are none if the chain has several."""
    reaches = (generator > 0) | np.eye(len(generator), dtype=bool)
    for _ in range(len(generator).bit_length()):
        reaches = reaches @ reaches
    return np.asarray(reaches.all(axis=0))


def stationary_law(generator: Array) -> Array:
    """By the algorithm of Grassmann, Taksar and Heyman, in which nothing cancels however far the rates are apart."""
    if len(generator) == 1:
        return np.ones(1)
    closed = np.flatnonzero(reached_from_all(generator))
    rates, law = generator[np.ix_(closed, closed)], np.zeros(len(generator))
    for k in range(closed.size - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    weights = np.ones(closed.size)
    for k in range(1, closed.size):
        weights[k] = weights[:k] @ rates[:k, k]
    law[closed] = weights / weights.sum()
    return law


def switching_diffusion(generator: Array, law: Array, drifts: Array) -> Array:
    """Half the variance in unit time, in the long run, of a motion with a row of drifts for each state."""
    deviations = drifts - law @ drifts
    potential = np.linalg.solve(np.abs(generator).max() * law - generator, deviations)
    return np.maximum(law @ (deviations * potential), 0.0)


def passing_times(generator: Array, is_passing: Mask) -> Array:
    """The expected time in each state that is left for good, from an even start among them, and 0 in the others."""
    rates, times = generator[np.ix_(is_passing, is_passing)], np.zeros(len(generator))
    times[is_passing] = np.linalg.solve(-rates.T, np.full(len(rates), 1 / len(rates)))
    return times

"""Exact answers from a continuous-time Markov chain, and the test of an estimate against one."""

import numpy as np
from scipy.linalg import expm, null_space


class Chain:
    """All states reachable from `start`, where `moves(state)` yields (rate, next state)."""

    def __init__(self, start, moves):
        self.states, index, entries = [start], {start: 0}, []
        for row, state in enumerate(self.states):
            for rate, target in moves(state):
                if rate > 0:
                    if target not in index:
                        index[target] = len(self.states)
                        self.states.append(target)
                    entries.append((row, index[target], rate))
        self.rates = np.zeros((len(self.states),) * 2)
        for row, column, rate in entries:
            self.rates[row, column] += rate
            self.rates[row, row] -= rate

    def _values(self, reward):
        return np.array([reward(state) for state in self.states], dtype=float)

    def at(self, time_h, reward):
        return expm(self.rates * time_h)[0] @ self._values(reward)

    def until(self, time_h, reward):
        """The expected integral of the reward."""
        extended = np.pad(self.rates, (0, 1))
        extended[:-1, -1] = self._values(reward)
        return expm(extended * time_h)[0, -1]

    def steady(self, reward):
        shares = null_space(self.rates.T)[:, 0]
        return shares / shares.sum() @ self._values(reward)


def absorbing(moves, is_end):
    return lambda state: () if is_end(state) else moves(state)


def assert_agrees(result, metric, exact, errors=4, precision=0.05):
    """Within a few standard errors, which must themselves be small for that to mean anything."""
    found = result.summary.loc[metric]
    assert abs(found["mean"] - exact) <= errors * found["stderr"], (metric, found["mean"], exact)
    assert found["stderr"] <= precision * abs(exact), (metric, found["stderr"], exact)

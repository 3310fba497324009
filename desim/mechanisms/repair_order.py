"""Policies that plan several repairs, to lose the least energy."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache

from desim.errors import SimulationError
from desim.mechanisms.situation import Situation

MOST_FOR_EXACT_SEARCH = 12
SHORTLIST = 6
MOST_FOR_ALL_PAIRS = 10
TIE_MW = 1e-6

Jobs = tuple[str, ...]


def gain_per_h(situation: Situation, done: Jobs, group: Jobs) -> float:
    """The load that a group of jobs brings back after those `done`, per hour that it takes."""
    gain_mw = situation.served_mw_after((*done, *group)) - situation.served_mw_after(done)
    hours = sum(situation.repair_h(job) + situation.travel_h(job) for job in group)
    return round(gain_mw, 6) / hours if gain_mw > TIE_MW else 0.0


def best_order(situation: Situation) -> str:
    """The first job of the best order for one crew, if nothing else fails and the load stays."""
    if len(situation.waiting) > MOST_FOR_EXACT_SEARCH:
        raise SimulationError(
            f"{len(situation.waiting)} jobs wait, and the policy best_order searches at most "
            f"{MOST_FOR_EXACT_SEARCH}; use look_ahead"
        )
    return _first_of_best(situation, situation.waiting)


def _first_of_best(situation: Situation, jobs: Sequence[str]) -> str:
    """Dynamic programming over the sets of jobs that are done."""
    if len(jobs) == 1:
        return jobs[0]
    final_mw = situation.served_mw_after(jobs)
    hours = {
        start: [situation.repair_h(job) + situation.travel_h(job, start) for job in jobs]
        for start in (None, *jobs)
    }
    # Where the starting point makes no difference, the sets alone are the states.
    starts = [None if hours[job] == hours[None] else job for job in jobs]

    @cache
    def best(done: int, start: str | None) -> tuple[float, int]:
        left = [k for k in range(len(jobs)) if not done >> k & 1]
        if not left:
            return 0.0, 0
        served_mw = situation.served_mw_after(job for k, job in enumerate(jobs) if done >> k & 1)
        lacking_mw = round(final_mw - served_mw, 6)
        return min(
            (round(lacking_mw * hours[start][k] + best(done | 1 << k, starts[k])[0], 9), k)
            for k in left
        )

    return jobs[best(0, None)[1]]


def look_ahead(situation: Situation) -> str:
    """Shortlist the groups that bring back most load per hour, and order those exactly.

    A group can be a chain of repairs, in any layers, of which none helps alone.
    """
    waiting = tuple(situation.waiting)
    if len(waiting) == 1 or gain_per_h(situation, (), waiting) == 0:
        return waiting[0]
    chain, shortlist = _most_needed_first(situation, waiting), tuple[str, ...]()
    while len(shortlist) < SHORTLIST:
        gains = {g: gain_per_h(situation, shortlist, g) for g in _groups(waiting, chain, shortlist)}
        if not gains or max(gains.values()) == 0:
            break
        group = max(gains, key=gains.__getitem__)
        if shortlist and len(shortlist) + len(group) > SHORTLIST:
            break
        shortlist += group
    if not shortlist or len(shortlist) > SHORTLIST:
        return (shortlist or waiting)[0]
    return _first_of_best(situation, [job for job in waiting if job in shortlist])


def _groups(waiting: Jobs, chain: Jobs, taken: Jobs) -> Iterator[Jobs]:
    left, chain = (tuple(job for job in jobs if job not in taken) for jobs in (waiting, chain))
    yield from itertools.combinations(left, 1)
    if len(left) <= MOST_FOR_ALL_PAIRS:
        yield from itertools.combinations(left, 2)
    yield from (chain[:length] for length in range(2, len(chain) + 1))


def _most_needed_first(situation: Situation, waiting: Jobs) -> Jobs:
    """Works back from all being repaired, leaving out each time what is missed least per hour."""
    needed = waiting
    for job in sorted(waiting, key=lambda job: -situation.repair_h(job) - situation.travel_h(job)):
        if _missed_per_h(situation, needed, job) == 0:
            needed = _without(needed, job)
    backwards = []
    while needed:
        backwards.append(min((_missed_per_h(situation, needed, job), job) for job in needed)[1])
        needed = _without(needed, backwards[-1])
    return tuple(reversed(backwards))


def _without(jobs: Jobs, job: str) -> Jobs:
    return tuple(other for other in jobs if other != job)


def _missed_per_h(situation: Situation, jobs: Jobs, job: str) -> float:
    return gain_per_h(situation, _without(jobs, job), (job,))

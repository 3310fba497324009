"""Simulated time, and the SimPy processes that live in it."""

import math
from collections.abc import Callable, Generator
from typing import Any, Generic, TypeAlias, TypeVar

import simpy

Message = TypeVar("Message")
Life: TypeAlias = Generator[simpy.Event, Message, None]


def _calendar() -> simpy.Environment:
    """With an event that never comes, as SimPy is slow to find that a calendar is empty."""
    env = simpy.Environment()
    env.timeout(math.inf)
    return env


class Clock:
    """Only the timer that is certain to come next is ever put on SimPy's calendar.

    So nothing is cancelled, and the calendar does not grow in a long run. Processes serve one
    replication after another, since starting one costs as much as several messages.
    """

    def __init__(self) -> None:
        self.processes: list[Processes[Any]] = []
        self.env = _calendar()
        self.now_h = 0.0
        """SimPy's own time runs on through all replications, and rounds as it adds up delays."""
        self.is_delivering = False

    def begin(self, time_h: float) -> None:
        self.now_h = time_h
        if self.is_delivering:  # an error has ended a process
            self.env, self.is_delivering = _calendar(), False
            for processes in self.processes:
                processes.clear()

    def advance_to(self, time_h: float) -> None:
        simpy.Timeout(self.env, time_h - self.now_h)
        self.env.step()
        self.now_h = time_h


class Processes(Generic[Message]):
    """One SimPy process for each owner, started when the first message reaches it.

    A process keeps nothing in its frame between messages, and gets them in the same order whether
    it is new or not. So nothing passes from one replication to the next.
    """

    def __init__(self, clock: Clock, life: Callable[[int], Life[Message]]) -> None:
        self._clock = clock
        self._life = life
        self._waiting: dict[int, simpy.Event] = {}
        self._first: dict[int, simpy.Event] = {}
        self._unread: dict[int, list[Message]] = {}
        clock.processes.append(self)

    def clear(self) -> None:
        self._waiting.clear()
        self._first.clear()
        self._unread.clear()

    def send(self, owner: int, message: Message) -> None:
        """Unless a process sends it, the message has had its effect when this returns."""
        clock, event = self._clock, self._waiting.pop(owner, None)
        if event is None:
            if owner in self._unread:
                self._unread[owner].append(message)
                return
            self._unread[owner] = []
            event = self._first[owner] = simpy.Event(clock.env)
            # SimPy starts a process ahead of all other events.
            clock.env.process(self._life(owner))
        event.succeed(message)
        if not clock.is_delivering:
            env, clock.is_delivering = clock.env, True
            env.step()
            while env.peek() < math.inf:
                env.step()
            clock.is_delivering = False

    def receive(self, owner: int) -> simpy.Event:
        """The event for the owner's process to yield. Its value is the next message."""
        if owner in self._first:
            return self._first.pop(owner)
        event = simpy.Event(self._clock.env)
        if self._unread[owner]:
            event.succeed(self._unread[owner].pop(0))
        else:
            self._waiting[owner] = event
        return event

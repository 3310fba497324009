"""Simulated time, and the SimPy processes that live in it."""

from collections import deque
from collections.abc import Callable, Generator
from typing import Any, Generic, TypeAlias, TypeVar

import simpy

Message = TypeVar("Message")
Life: TypeAlias = Generator[simpy.Event, Message, None]


class Clock:
    """Only the timer that is certain to come next is ever put on SimPy's calendar.

    So nothing is cancelled, and the calendar does not grow in a long run.
    """

    def __init__(self) -> None:
        self.processes: list[Processes[Any]] = []
        self.begin(0.0)

    def begin(self, time_h: float) -> None:
        self.env = simpy.Environment(time_h)
        # SimPy adds up delays, which rounds; this is the time that the timers mean.
        self.now_h = time_h
        for processes in self.processes:
            processes.clear()

    def advance_to(self, time_h: float) -> None:
        self.env.timeout(max(time_h - self.env.now, 0.0))
        self.env.step()
        self.now_h = time_h


class Processes(Generic[Message]):
    """One SimPy process for each owner, started when the first message reaches it.

    A process keeps nothing in its frame between messages, so a new one can take over at any time.
    """

    def __init__(self, clock: Clock, life: Callable[[int], Life[Message]]) -> None:
        self._clock = clock
        self._life = life
        self._waiting: dict[int, simpy.Event] = {}
        self._unread: dict[int, deque[Message]] = {}
        clock.processes.append(self)

    def clear(self) -> None:
        for event in self._waiting.values():
            # A process and the event that it waits for refer to each other.
            event.callbacks = []
        self._waiting.clear()
        self._unread.clear()

    def send(self, owner: int, message: Message) -> None:
        """Unless a process sends it, the message has had its effect when this returns."""
        env = self._clock.env
        event = self._waiting.pop(owner, None)
        if event is not None:
            event.succeed(message)
        elif owner in self._unread:
            self._unread[owner].append(message)
        else:
            self._unread[owner] = deque((message,))
            env.process(self._life(owner))
        if env.active_process is None:
            env.run()

    def receive(self, owner: int) -> simpy.Event:
        """The event for the owner's process to yield. Its value is the next message."""
        event = simpy.Event(self._clock.env)
        unread = self._unread[owner]
        if unread:
            event.succeed(unread.popleft())
        else:
            self._waiting[owner] = event
        return event

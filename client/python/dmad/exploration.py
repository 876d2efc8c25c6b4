import itertools
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from dma.v1.attach_pb2 import PART_SETUP, PART_THREAD, AgentFrame, DaemonFrame, Done, Run

from .agent import Agent
from .errors import describe
from .functions import call_to_end


@dataclass
class Race:
    """`threads` run against each other in every order, and `check` once all has ended.

    The check fails if it raises or returns False. What a thread returns is ignored.
    """

    threads: Mapping[str, Callable[[], object]]
    check: Callable[[], object] | None = None


Scenario = Callable[[Agent], Race]


def join_exploration(scenario: Scenario, threads: Sequence[str] | None = None) -> None:
    """Plays for `dmad explore` until the search ends. `scenario` sets up each schedule.

    Agents that name their `threads` share one set-up, and must make the same calls in it.
    """
    machine = os.environ.get("DMAD_MACHINE")
    if not machine:
        sys.exit('There is no exploration to join. Start this with "dmad explore --agent".')
    Player(machine, scenario, threads).wait()


class Player(Agent):
    _exploring = True

    def __init__(self, machine: str, scenario: Scenario, threads: Sequence[str] | None) -> None:
        self._scenario = scenario
        self._own_threads = threads
        self._race = Race({})
        # "shared" is what the TypeScript library says, so the two can share a set-up.
        shared = "" if threads is None else "shared"
        super().__init__(machine, os.environ.get("DMAD_AGENT_NAME", ""), shared)

    def wait(self) -> None:
        if failure := self._stream.join():
            raise failure

    def _receive(self, frame: DaemonFrame) -> None:
        if frame.HasField("run"):
            self._spawn(frame.run.thread, lambda: self._play(frame.run))
        else:
            super()._receive(frame)

    def _play(self, run: Run) -> None:
        self._want_sources = run.want_sources
        done = Done(thread=run.thread)
        try:
            if run.part == PART_SETUP:
                self._set_up(done)
            elif run.part == PART_THREAD:
                call_to_end("The thread", self._race.threads[run.name])
            elif self._race.check is not None:
                if call_to_end("The check", self._race.check) is False:
                    raise AssertionError("It returned False.")
        except BaseException as error:
            done.error = describe(error)
        self._stream.send(AgentFrame(done=done))

    def _set_up(self, done: Done) -> None:
        # Numbering starts again, so that the same schedule gives the same trace.
        self._routines.clear()
        self._routine_ids = itertools.count(1)
        race = call_to_end("The set-up", self._scenario, self)
        if not (race.check is None or callable(race.check)):
            raise TypeError(f"A check must be a function, not {race.check!r}.")
        self._race = race
        names = list(self._race.threads)
        own = names if self._own_threads is None else self._own_threads
        if unknown := [name for name in own if name not in names]:
            # Not a failure of the driver, so the search must not report it as one.
            message = f"The scenario has no thread {unknown[0]!r}. It has {names}."
            self._stream.end(ValueError(message))
            return
        done.threads.extend(own)
        done.other_threads.extend(name for name in names if name not in own)
        done.has_check = self._race.check is not None

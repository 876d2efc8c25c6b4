"""Slips in a scenario's own code, and their corrections. The arguments: a scenario, threads."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

from dma.v1 import common_pb2
from dmad import Agent, Race, join_exploration


async def coroutine(*_: object) -> None:
    pass


def generator() -> Iterator[None]:
    yield


def checks(check: Any) -> Callable[[Agent], Race]:
    return lambda _: Race({"main": lambda: False}, check)


def runs(main: Callable[[Any], object]) -> Callable[[Agent], Race]:
    return lambda k: Race({"main": lambda: main(k)})


def complete(k: Agent, spelling: str) -> None:
    read = k.create_io_request().io_request
    k.complete_io_request(io_request=read, status=getattr(common_pb2, spelling))
    k.assert_that(condition=k.get_io_request(io_request=read).io_status != 0)


def wait(k: Agent, **fields: Any) -> None:
    k.wait_for_event(event=k.create_event(signaled=True).event, **fields)


SCENARIOS = {
    "check returns False": checks(lambda: False),
    "check returns True": checks(lambda: True),
    "check returns 0": checks(lambda: 0),
    "check is False": checks(False),
    "check is async": checks(coroutine),
    "thread is a generator": runs(lambda _: generator()),
    "routine is async": runs(lambda k: k.queue_dpc(deferred_routine=k.routine(coroutine))),
    "status is misspelt": runs(lambda k: complete(k, "NT_STATUS_CANCELED")),
    "status is spelt right": runs(lambda k: complete(k, "NT_STATUS_CANCELLED")),
    "irql is outside caller": runs(lambda k: wait(k, irql=2)),
    "irql is inside caller": runs(lambda k: wait(k, caller=common_pb2.Caller(irql=2))),
}

if __name__ == "__main__":
    join_exploration(SCENARIOS[sys.argv[1]], sys.argv[2:] or None)

"""Drivers that go wrong or go deep, one for each test. The argument names the function."""

import os
import sys
import threading
from collections.abc import Callable

from dma.v1.attach_pb2 import AdapterControl
from dma.v1.common_pb2 import IO_ALLOCATION_ACTION_DEALLOCATE_OBJECT, IoAllocationAction
from dmad import Agent, DmadError, FindingError
from scatter_gather import BUS_MASTER

DMA_SYNCHRONOUS_CALLBACK = 1


def new_adapter(k: Agent) -> tuple[int, int]:
    device = k.create_device().device
    return device, k.io_get_dma_adapter(device=device, description=BUS_MASTER).adapter


def allocate(
    k: Agent,
    flags: int,
    routine: Callable[[AdapterControl], object] | None,
    handles: tuple[int, int] | None = None,
) -> None:
    device, adapter = handles or new_adapter(k)
    k.allocate_adapter_channel_ex(
        adapter=adapter,
        device=device,
        transfer_context=k.initialize_dma_transfer_context(adapter=adapter).transfer_context,
        number_of_map_registers=1,
        flags=flags,
        execution_routine=k.routine(routine) if routine else None,
    )


def wait_for_ever(k: Agent) -> None:
    k.await_handle(name="nobody publishes this")


def throw(_: object) -> None:
    raise ValueError("planted")


def nested_routines(k: Agent) -> None:
    threads = [threading.current_thread()]
    done = k.create_event().event
    adapters = [new_adapter(k), new_adapter(k)]

    def nest(_: AdapterControl) -> IoAllocationAction:
        threads.append(threading.current_thread())
        if adapters:
            allocate(k, DMA_SYNCHRONOUS_CALLBACK, nest, adapters.pop())
        else:
            k.set_event(event=done)
        return IO_ALLOCATION_ACTION_DEALLOCATE_OBJECT

    allocate(k, 0, nest)
    k.wait_for_event(event=done)
    print(*(threads.index(thread) for thread in threads))


def blocked_thread(k: Agent) -> None:
    def answer() -> None:
        k.publish_handle(name="answer", handle=k.await_handle(name="question").handle + 1)

    threading.Thread(target=answer).start()
    k.publish_handle(name="question", handle=41)
    print(k.await_handle(name="answer").handle)


def errors_of_calls(k: Agent) -> None:
    try:
        k.assert_that(condition=False, message="planted")
    except FindingError as error:
        print(error.findings[0].rule)
    try:
        k.read_cell(cell=12345)
    except DmadError as error:
        print(error.code.name)
    try:
        allocate(k, DMA_SYNCHRONOUS_CALLBACK, throw)
    except ValueError as error:
        print(error)
    print(k.read_cell(cell=k.create_cell(value=7).cell).value)


def routine_throws(k: Agent) -> None:
    allocate(k, 0, throw)
    wait_for_ever(k)


def routine_exits(k: Agent) -> None:
    allocate(k, 0, lambda _: sys.exit("planted"))
    wait_for_ever(k)


def routine_returns_no_action(k: Agent) -> None:
    allocate(k, 0, lambda _: None)
    wait_for_ever(k)


def routine_returns_text(k: Agent) -> None:
    allocate(k, 0, lambda _: "keep")
    wait_for_ever(k)


def keeps_grant(k: Agent) -> None:
    allocate(k, DMA_SYNCHRONOUS_CALLBACK, None)


def keeps_grant_and_throws(k: Agent) -> None:
    keeps_grant(k)
    throw(None)


def routine_still_blocked(k: Agent) -> None:
    entered = threading.Event()

    def block(_: object) -> None:
        entered.set()
        threading.Event().wait()

    allocate(k, 0, block)
    entered.wait()


def waits(k: Agent) -> None:
    print("attached", flush=True)
    wait_for_ever(k)


if __name__ == "__main__":
    with Agent(os.environ.get("DMAD_MACHINE", "")) as agent:
        globals()[sys.argv[1]](agent)

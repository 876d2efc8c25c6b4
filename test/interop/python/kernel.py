"""Uses each kernel object, and asserts what must hold in every ordering.

With no argument it runs on DMAD_MACHINE. "explore LOG" and "relock", a broken driver, are for the
explorer.
"""

import os
import sys
from collections.abc import Callable
from pathlib import Path

from dma.v1.adapters_pb2 import DeviceDescription
from dma.v1.attach_pb2 import Dpc, SystemThread, WorkItem
from dma.v1.common_pb2 import (
    IO_ALLOCATION_ACTION_DEALLOCATE_OBJECT,
    NT_STATUS_CANCELLED,
    NT_STATUS_TIMEOUT,
)
from dmad import Agent, Race, join_exploration

BUS_MASTER = DeviceDescription(version=3, master=True, dma_address_width=64, maximum_length=4096)


def allocate_under_lock(k: Agent, relock: bool) -> None:
    device = k.create_device().device
    adapter = k.io_get_dma_adapter(device=device, description=BUS_MASTER).adapter
    lock = k.create_spin_lock(name="queue").lock
    ran = k.create_cell().cell

    def granted(_: object) -> object:
        if relock:
            k.acquire_spin_lock(lock=lock)
        k.write_cell(cell=ran, value=1)
        return IO_ALLOCATION_ACTION_DEALLOCATE_OBJECT

    k.acquire_spin_lock(lock=lock)
    k.allocate_adapter_channel(
        adapter=adapter,
        device=device,
        number_of_map_registers=1,
        execution_routine=k.routine(granted),
    )
    assert k.read_cell(cell=ran).value == 1
    k.release_spin_lock(lock=lock)


def inline_routine(k: Agent) -> None:
    allocate_under_lock(k, relock=False)


def cancel_lock(k: Agent) -> None:
    read = k.create_io_request().io_request

    def cancel(_: object) -> None:
        k.release_cancel_lock()
        k.complete_io_request(io_request=read, status=NT_STATUS_CANCELLED)

    k.acquire_cancel_lock()
    k.set_cancel_routine(
        io_request=read, cancel_routine=k.routine(cancel), releases_cancel_lock=True
    )
    k.release_cancel_lock()
    assert k.cancel_io_request(io_request=read).had_routine
    assert k.get_io_request(io_request=read).io_status == NT_STATUS_CANCELLED


def dpc_object(k: Agent) -> None:
    runs = k.create_cell().cell

    def deferred(call: Dpc) -> None:
        assert call.dpc == dpc
        k.interlocked_add(cell=runs, value=1)

    dpc = k.create_dpc(deferred_routine=k.routine(deferred)).dpc
    queued = k.queue_dpc(dpc=dpc).queued + k.queue_dpc(dpc=dpc).queued
    removed = k.remove_queued_dpc(dpc=dpc).removed
    k.flush_queued_dpcs()
    assert k.read_cell(cell=runs).value == queued - removed
    k.free_kernel_object(handle=dpc)


def timer_and_clock(k: Agent) -> None:
    done = k.create_event().event
    dpc = k.create_dpc(deferred_routine=k.routine(lambda _: k.set_event(event=done))).dpc
    timer = k.create_timer().timer
    start = k.query_time().ms
    k.set_timer(timer=timer, due_ms=5, dpc=dpc)
    k.wait_for_objects(objects=[timer, done], wait_all=True)
    assert not k.cancel_timer(timer=timer).was_set
    k.delay(ms=3)
    assert k.query_time().ms >= start + 8


def level_triggered_interrupt(k: Agent) -> None:
    device = k.create_device().device
    calls = k.create_cell().cell
    done = k.create_event().event
    dpc = k.create_dpc(deferred_routine=k.routine(lambda _: k.set_event(event=done))).dpc

    def service(_: object) -> None:
        if k.interlocked_add(cell=calls, value=1).value == 2:
            k.set_interrupt_line(device=device, asserted=False)
            k.queue_dpc(dpc=dpc)

    k.connect_interrupt(device=device, service_routine=k.routine(service))
    k.acquire_interrupt_lock(device=device)
    k.set_interrupt_line(device=device, asserted=True)
    assert k.read_cell(cell=calls).value == 0
    k.release_interrupt_lock(device=device)
    k.wait_for_event(event=done)
    k.connect_interrupt(device=device)
    assert k.read_cell(cell=calls).value == 2


def work_item_and_semaphore(k: Agent) -> None:
    semaphore = k.create_semaphore(limit=1).semaphore
    never = k.create_event().event
    item = k.create_work_item().work_item

    def work(call: WorkItem) -> None:
        k.free_kernel_object(handle=call.work_item)
        assert k.release_semaphore(semaphore=semaphore).previous_count == 0

    k.queue_work_item(work_item=item, worker_routine=k.routine(work))
    assert k.wait_for_objects(objects=[never, semaphore]).index == 1
    assert k.wait_for_objects(objects=[semaphore], timeout_ms=0).status == NT_STATUS_TIMEOUT


def system_thread_and_mutex(k: Agent) -> None:
    mutex = k.create_mutex().mutex
    total = k.create_cell().cell

    def add(amount: int) -> None:
        k.wait_for_objects(objects=[mutex])
        k.write_cell(cell=total, value=k.read_cell(cell=total).value + amount)
        k.release_mutex(mutex=mutex)

    def run(call: SystemThread) -> None:
        add(call.system_thread)

    thread = k.create_system_thread(start_routine=k.routine(run)).system_thread
    add(1)
    k.wait_for_objects(objects=[thread])
    assert k.read_cell(cell=total).value == thread + 1


FEATURES: list[Callable[[Agent], None]] = [
    inline_routine,
    cancel_lock,
    dpc_object,
    timer_and_clock,
    level_triggered_interrupt,
    work_item_and_semaphore,
    system_thread_and_mutex,
]


def any_feature(k: Agent, log: Path) -> Race:
    """A race picks the feature, so that their numbers of schedules add up and do not multiply."""
    choice = k.create_cell().cell

    def count_up() -> None:
        for value in range(1, len(FEATURES)):
            k.write_cell(cell=choice, value=value)

    def driver() -> None:
        feature = FEATURES[k.read_cell(cell=choice).value]
        feature(k)
        with log.open("a") as file:
            print(feature.__name__, file=file)

    return Race({"driver": driver, "chooser": count_up})


if __name__ == "__main__":
    if sys.argv[1:2] == ["explore"]:
        join_exploration(lambda k: any_feature(k, Path(sys.argv[2])))
    elif sys.argv[1:] == ["relock"]:
        join_exploration(lambda k: Race({"driver": lambda: allocate_under_lock(k, relock=True)}))
    else:
        with Agent(os.environ["DMAD_MACHINE"], "kernel.py") as agent:
            for each in FEATURES:
                each(agent)

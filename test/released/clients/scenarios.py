"""The drivers of scenarios.mjs, for the released Python agent. Arguments: SCENARIO THREAD..."""

import sys
from collections.abc import Callable
from functools import partial

from dma.v1.adapters_pb2 import DeviceDescription
from dma.v1.common_pb2 import (
    IO_ALLOCATION_ACTION_DEALLOCATE_OBJECT,
    NT_STATUS_SUCCESS,
    NtStatus,
)
from dmad import Agent, Race, join_exploration

DMA_SYNCHRONOUS_CALLBACK = 1
BUS_MASTER = DeviceDescription(version=3, master=True, dma_address_width=64, maximum_length=4096)


class BusyAdapter:
    """A request for an adapter that another driver holds until `free`."""

    def __init__(self, k: Agent) -> None:
        self.k = k
        self.device = k.create_device().device
        self.adapter = k.io_get_dma_adapter(device=self.device, description=BUS_MASTER).adapter
        self.context = k.initialize_dma_transfer_context(adapter=self.adapter).transfer_context
        others = k.initialize_dma_transfer_context(adapter=self.adapter).transfer_context
        k.allocate_adapter_channel_ex(
            adapter=self.adapter,
            device=self.device,
            transfer_context=others,
            number_of_map_registers=1,
            flags=DMA_SYNCHRONOUS_CALLBACK,
        )

    def allocate(self, body: Callable[[], None]) -> NtStatus:
        def execution_routine(_: object) -> object:
            body()
            return IO_ALLOCATION_ACTION_DEALLOCATE_OBJECT

        return self.k.allocate_adapter_channel_ex(
            adapter=self.adapter,
            device=self.device,
            transfer_context=self.context,
            number_of_map_registers=1,
            execution_routine=self.k.routine(execution_routine),
        ).status

    def cancel(self) -> bool:
        return self.k.cancel_adapter_channel(
            adapter=self.adapter, device=self.device, transfer_context=self.context
        ).cancelled

    def free(self) -> None:
        self.k.free_adapter_channel(adapter=self.adapter)


def cancellable_read(broken: bool, k: Agent) -> Race:
    request = BusyAdapter(k)
    read = k.create_io_request(name="read").io_request
    ended = k.create_cell(name="ended").cell
    holds = k.create_cell(name="holds", value=2).cell

    def let_go() -> None:
        if k.interlocked_add(cell=holds, value=-1).value == 0:
            k.complete_io_request(io_request=read)

    def end_transfer() -> None:
        if k.interlocked_exchange(cell=ended, value=1).value == 1:
            return
        if k.set_cancel_routine(io_request=read).had_routine:
            let_go()
        let_go()

    def cancel_routine(_: object) -> None:
        if request.cancel() and not broken:
            end_transfer()
        let_go()

    def start() -> None:
        k.set_cancel_routine(io_request=read, cancel_routine=k.routine(cancel_routine))
        if request.allocate(end_transfer) != NT_STATUS_SUCCESS:
            end_transfer()

    def cancel() -> None:
        k.cancel_io_request(io_request=read)

    return Race({"start": start, "cancel": cancel, "other": request.free})


def grant_under_lock(bug: str | None, k: Agent) -> Race:
    request = BusyAdapter(k)
    lock = k.create_spin_lock(name="queue").lock
    count = k.create_cell(name="count").cell

    def increment() -> None:
        if bug == "unguarded":
            k.write_cell(cell=count, value=k.read_cell(cell=count).value + 1)
        else:
            k.interlocked_add(cell=count, value=1)

    def routine() -> None:
        if bug == "relocks":
            k.acquire_spin_lock(lock=lock)
        increment()
        if bug == "relocks":
            k.release_spin_lock(lock=lock)

    def locked(call: Callable[[], object]) -> None:
        k.acquire_spin_lock(lock=lock)
        call()
        increment()
        k.release_spin_lock(lock=lock)

    return Race(
        {
            "start": lambda: locked(lambda: request.allocate(routine)),
            "other": lambda: locked(request.free),
        },
        lambda: k.assert_that(condition=k.read_cell(cell=count).value == 3),
    )


SCENARIOS = {
    "correctRead": partial(cancellable_read, False),
    "brokenRead": partial(cancellable_read, True),
    "correctGrant": partial(grant_under_lock, None),
    "brokenGrant": partial(grant_under_lock, "unguarded"),
    "relockingGrant": partial(grant_under_lock, "relocks"),
}

if __name__ == "__main__":
    join_exploration(SCENARIOS[sys.argv[1]], threads=sys.argv[2:])

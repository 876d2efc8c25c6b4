"""A driver whose read can be cancelled while it waits for the adapter. For `dmad explore`."""

import argparse

from dma.v1.adapters_pb2 import DeviceDescription
from dma.v1.attach_pb2 import AdapterControl, IoCancel
from dma.v1.common_pb2 import (
    IO_ALLOCATION_ACTION_DEALLOCATE_OBJECT,
    NT_STATUS_CANCELLED,
    NT_STATUS_SUCCESS,
    IoAllocationAction,
    NtStatus,
)
from dmad import Agent, Race, join_exploration

DMA_SYNCHRONOUS_CALLBACK = 1
BUS_MASTER = DeviceDescription(version=3, master=True, dma_address_width=64, maximum_length=4096)


def set_up(k: Agent, broken: bool) -> Race:
    device = k.create_device().device
    adapter = k.io_get_dma_adapter(device=device, description=BUS_MASTER).adapter
    context = k.initialize_dma_transfer_context(adapter=adapter).transfer_context
    gave_up = k.create_cell(name="gave up").cell
    outcome = k.create_cell(name="outcome").cell
    # The transfer and the cancel routine each hold a reference, and the last to let go completes
    # the read. So it is never completed while a canceller is about to call the routine.
    references = k.create_cell(name="references", value=2).cell
    read = k.create_io_request(name="read").io_request
    k.publish_handle(name="read", handle=read)
    # Another driver holds the adapter at first. Without it nothing would wait.
    k.allocate_adapter_channel_ex(
        adapter=adapter,
        device=device,
        transfer_context=k.initialize_dma_transfer_context(adapter=adapter).transfer_context,
        number_of_map_registers=1,
        flags=DMA_SYNCHRONOUS_CALLBACK,
    )

    def let_go(count: int) -> None:
        if k.interlocked_add(cell=references, value=-count).value == 0:
            status = NtStatus.Name(k.read_cell(cell=outcome).value)
            k.complete_io_request(io_request=read, status=status)

    def end_transfer(status: NtStatus) -> None:
        k.write_cell(cell=outcome, value=status)
        # If the routine is gone, a canceller has taken it, and it lets go of its own reference.
        let_go(2 if k.set_cancel_routine(io_request=read).had_routine else 1)

    def give_up() -> None:
        # After an early cancel both the cancel routine and the start path arrive here. One wins.
        if k.interlocked_exchange(cell=gave_up, value=1).value == 0:
            end_transfer(NT_STATUS_CANCELLED)

    def on_granted(_: AdapterControl) -> IoAllocationAction:
        end_transfer(NT_STATUS_SUCCESS)
        return IO_ALLOCATION_ACTION_DEALLOCATE_OBJECT

    def on_cancel(_: IoCancel) -> None:
        answer = k.cancel_adapter_channel(adapter=adapter, device=device, transfer_context=context)
        # After FALSE, on_granted runs and ends the transfer. The broken driver forgets that.
        if answer.cancelled or broken:
            give_up()
        let_go(1)

    def start() -> None:
        armed = k.set_cancel_routine(io_request=read, cancel_routine=k.routine(on_cancel))
        if armed.cancel_requested:
            return give_up()
        allocation = k.allocate_adapter_channel_ex(
            adapter=adapter,
            device=device,
            transfer_context=context,
            number_of_map_registers=1,
            execution_routine=k.routine(on_granted),
        )
        if allocation.status != NT_STATUS_SUCCESS:
            give_up()

    return Race({"start": start, "other": lambda: k.free_adapter_channel(adapter=adapter)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broken", action="store_true", help="ignore the answer to the cancel")
    arguments = parser.parse_args()
    join_exploration(lambda k: set_up(k, arguments.broken))

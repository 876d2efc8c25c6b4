"""The system controller reads a device's FIFO: a synchronous routine, then a completion routine."""

import os

from dma.v1.adapters_pb2 import DeviceDescription
from dma.v1.attach_pb2 import AdapterControl, DmaCompletion
from dma.v1.common_pb2 import (
    DMA_COMPLETION_STATUS_COMPLETE,
    IO_ALLOCATION_ACTION_KEEP_OBJECT,
    NT_STATUS_SUCCESS,
    IoAllocationAction,
)
from dmad import Agent

DMA_SYNCHRONOUS_CALLBACK = 1
DATA = bytes(range(250)) * 40
UART = DeviceDescription(version=3, dma_request_line=3, maximum_length=len(DATA))


def drive(k: Agent) -> None:
    device = k.create_device(request_line=UART.dma_request_line).device
    got = k.io_get_dma_adapter(device=device, description=UART)
    adapter = got.adapter
    context = k.initialize_dma_transfer_context(adapter=adapter).transfer_context
    mdl = k.allocate_buffer(length=len(DATA)).mdl
    done = k.create_event(name="done").event

    def start_controller(granted: AdapterControl) -> IoAllocationAction:
        base = granted.map_register_base

        def finish(completion: DmaCompletion) -> None:
            complete = completion.status == DMA_COMPLETION_STATUS_COMPLETE
            k.assert_that(condition=complete, message="The transfer failed.")
            k.flush_adapter_buffers_ex(
                adapter=adapter, map_register_base=base, mdl=mdl, length=len(DATA)
            )
            k.set_event(event=done)

        k.map_transfer_ex(
            adapter=adapter,
            map_register_base=base,
            mdl=mdl,
            length=len(DATA),
            dma_completion_routine=k.routine(finish),
        )
        # System DMA needs its channel for the whole transfer.
        return IO_ALLOCATION_ACTION_KEEP_OBJECT

    k.push_fifo(device=device, data=DATA)
    status = k.allocate_adapter_channel_ex(
        adapter=adapter,
        device=device,
        transfer_context=context,
        number_of_map_registers=got.number_of_map_registers,
        flags=DMA_SYNCHRONOUS_CALLBACK,
        execution_routine=k.routine(start_controller),
    ).status
    k.assert_that(condition=status == NT_STATUS_SUCCESS, message="The channel is busy.")
    k.wait_for_event(event=done)
    k.free_adapter_channel(adapter=adapter)
    received = k.read_buffer(mdl=mdl, length=len(DATA)).data
    k.assert_that(condition=received == DATA, message="The buffer holds other bytes.")
    k.put_dma_adapter(adapter=adapter)
    print(f"The buffer holds all {len(received)} bytes.")


if __name__ == "__main__":
    with Agent(os.environ.get("DMAD_MACHINE", ""), "system_dma.py") as agent:
        drive(agent)

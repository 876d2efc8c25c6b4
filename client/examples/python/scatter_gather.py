"""A bus master writes a buffer: list routine, then interrupt, then DPC."""

import os

from dma.v1.adapters_pb2 import DeviceDescription
from dma.v1.attach_pb2 import AdapterListControl, Dpc, Interrupt
from dmad import Agent

DATA = bytes(range(250)) * 200
BUS_MASTER = DeviceDescription(
    version=3, master=True, scatter_gather=True, dma_address_width=64, maximum_length=len(DATA)
)


def drive(k: Agent) -> None:
    device = k.create_device().device
    adapter = k.io_get_dma_adapter(device=device, description=BUS_MASTER).adapter
    context = k.initialize_dma_transfer_context(adapter=adapter).transfer_context
    mdl = k.allocate_buffer(length=len(DATA), page_offset=0x100).mdl
    done = k.create_event(name="done").event
    # What routines share lives in the machine, where the explorer can see it.
    current_list = k.create_cell(name="current list").cell

    def start_device(granted: AdapterListControl) -> None:
        k.write_cell(cell=current_list, value=granted.scatter_gather_list.handle)
        elements = granted.scatter_gather_list.elements
        k.start_transfer(device=device, elements=elements, write_to_device=True)

    def on_interrupt(_: Interrupt) -> None:
        # This runs above DISPATCH_LEVEL, where it may not touch the adapter.
        k.queue_dpc(deferred_routine=k.routine(finish))

    def finish(_: Dpc) -> None:
        handle = k.read_cell(cell=current_list).value
        k.put_scatter_gather_list(adapter=adapter, scatter_gather_list=handle, write_to_device=True)
        k.set_event(event=done)

    k.connect_interrupt(device=device, service_routine=k.routine(on_interrupt))
    k.write_buffer(mdl=mdl, data=DATA)
    k.get_scatter_gather_list_ex(
        adapter=adapter,
        device=device,
        transfer_context=context,
        mdl=mdl,
        length=len(DATA),
        write_to_device=True,
        execution_routine=k.routine(start_device),
    )
    k.wait_for_event(event=done)
    stored = k.read_device_storage(device=device, length=len(DATA)).data
    k.assert_that(condition=stored == DATA, message="The device holds other bytes.")
    k.put_dma_adapter(adapter=adapter)
    print(f"The device holds all {len(stored)} bytes.")


if __name__ == "__main__":
    with Agent(os.environ.get("DMAD_MACHINE", ""), "scatter_gather.py") as agent:
        drive(agent)

// BROKEN: the cancel routine is set before the transfer context is initialised, so it may hand
// CancelAdapterChannel a blank one.
//
// This is the whole driver, with another start.c.
#include "../pnp.c"
#include "../request.c"
#include "../cancel.c"
#include "../hardware.c"
#include "../dpc.c"

// It takes over the dispatch routine's reference.
_Use_decl_annotations_
VOID EduStartRequest(PEDU_REQUEST Request) {
  PEDU_DEVICE device = Request->Device;
  PDMA_ADAPTER adapter = device->Adapter;
  PIRP irp = Request->Irp;
  ULONG pages =
      ADDRESS_AND_SIZE_TO_SPAN_PAGES(MmGetMdlVirtualAddress(irp->MdlAddress), Request->Length);
  KIRQL irql;

  IoSetCancelRoutine(irp, EduCancel);
  NTSTATUS status =
      adapter->DmaOperations->InitializeDmaTransferContext(adapter, Request->TransferContext);
  NT_ASSERT(NT_SUCCESS(status));
  if (irp->Cancel) {
    status = STATUS_CANCELLED;
  } else {
    KeRaiseIrql(DISPATCH_LEVEL, &irql);
    status = adapter->DmaOperations->AllocateAdapterChannelEx(
        adapter, device->Self, Request->TransferContext, pages, 0, EduProgramDma, Request, NULL);
    KeLowerIrql(irql);
  }

  // STATUS_CANCELLED too: CancelAdapterChannel may have said FALSE and still doomed the allocation.
  if (!NT_SUCCESS(status)) EduEndTransfer(Request, status);
  EduDereferenceRequest(Request, 1);
}

// BROKEN: the dispatch routine leaves STATUS_CANCELLED to the cancel routine. That is right if an
// early CancelAdapterChannel says TRUE, as its page does. Under the profile kmdf it says FALSE, and
// nobody completes the request.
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

  // The cancel routine uses the context, so that is ready first.
  NTSTATUS status =
      adapter->DmaOperations->InitializeDmaTransferContext(adapter, Request->TransferContext);
  NT_ASSERT(NT_SUCCESS(status));
  IoSetCancelRoutine(irp, EduCancel);
  if (irp->Cancel) {
    EduEndTransfer(Request, STATUS_CANCELLED);
  } else {
    KeRaiseIrql(DISPATCH_LEVEL, &irql);
    status = adapter->DmaOperations->AllocateAdapterChannelEx(
        adapter, device->Self, Request->TransferContext, pages, 0, EduProgramDma, Request, NULL);
    KeLowerIrql(irql);
  }

  if (!NT_SUCCESS(status) && status != STATUS_CANCELLED) EduEndTransfer(Request, status);
  EduDereferenceRequest(Request, 1);
}

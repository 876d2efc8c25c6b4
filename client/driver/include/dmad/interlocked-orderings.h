// Interlocked operations that order less. On x64 each is a full barrier, whatever its name promises.
#pragma once

#ifdef _M_ARM64
#define DMAD_ORDERING(Operation, Suffix) _Interlocked##Operation##_##Suffix
#else
#define DMAD_ORDERING(Operation, Suffix) _Interlocked##Operation
#endif

#define InterlockedIncrementAcquire DMAD_ORDERING(Increment, acq)
#define InterlockedIncrementRelease DMAD_ORDERING(Increment, rel)
#define InterlockedIncrementNoFence DMAD_ORDERING(Increment, nf)
#define InterlockedIncrementAcquire64 DMAD_ORDERING(Increment64, acq)
#define InterlockedIncrementRelease64 DMAD_ORDERING(Increment64, rel)
#define InterlockedIncrementNoFence64 DMAD_ORDERING(Increment64, nf)

#define InterlockedDecrementAcquire DMAD_ORDERING(Decrement, acq)
#define InterlockedDecrementRelease DMAD_ORDERING(Decrement, rel)
#define InterlockedDecrementNoFence DMAD_ORDERING(Decrement, nf)
#define InterlockedDecrementAcquire64 DMAD_ORDERING(Decrement64, acq)
#define InterlockedDecrementRelease64 DMAD_ORDERING(Decrement64, rel)
#define InterlockedDecrementNoFence64 DMAD_ORDERING(Decrement64, nf)

#define InterlockedExchangeAcquire DMAD_ORDERING(Exchange, acq)
#define InterlockedExchangeNoFence DMAD_ORDERING(Exchange, nf)
#define InterlockedExchangeAcquire64 DMAD_ORDERING(Exchange64, acq)
#define InterlockedExchangeNoFence64 DMAD_ORDERING(Exchange64, nf)

#define InterlockedExchangeAddAcquire DMAD_ORDERING(ExchangeAdd, acq)
#define InterlockedExchangeAddRelease DMAD_ORDERING(ExchangeAdd, rel)
#define InterlockedExchangeAddNoFence DMAD_ORDERING(ExchangeAdd, nf)
#define InterlockedExchangeAddAcquire64 DMAD_ORDERING(ExchangeAdd64, acq)
#define InterlockedExchangeAddRelease64 DMAD_ORDERING(ExchangeAdd64, rel)
#define InterlockedExchangeAddNoFence64 DMAD_ORDERING(ExchangeAdd64, nf)

#define InterlockedCompareExchangeAcquire DMAD_ORDERING(CompareExchange, acq)
#define InterlockedCompareExchangeRelease DMAD_ORDERING(CompareExchange, rel)
#define InterlockedCompareExchangeNoFence DMAD_ORDERING(CompareExchange, nf)
#define InterlockedCompareExchangeAcquire64 DMAD_ORDERING(CompareExchange64, acq)
#define InterlockedCompareExchangeRelease64 DMAD_ORDERING(CompareExchange64, rel)
#define InterlockedCompareExchangeNoFence64 DMAD_ORDERING(CompareExchange64, nf)

#define InterlockedAndAcquire DMAD_ORDERING(And, acq)
#define InterlockedAndRelease DMAD_ORDERING(And, rel)
#define InterlockedAndNoFence DMAD_ORDERING(And, nf)
#define InterlockedAndAcquire64 DMAD_ORDERING(And64, acq)
#define InterlockedAnd64Acquire DMAD_ORDERING(And64, acq)
#define InterlockedAndRelease64 DMAD_ORDERING(And64, rel)
#define InterlockedAnd64Release DMAD_ORDERING(And64, rel)
#define InterlockedAndNoFence64 DMAD_ORDERING(And64, nf)
#define InterlockedAnd64NoFence DMAD_ORDERING(And64, nf)

#define InterlockedOrAcquire DMAD_ORDERING(Or, acq)
#define InterlockedOrRelease DMAD_ORDERING(Or, rel)
#define InterlockedOrNoFence DMAD_ORDERING(Or, nf)
#define InterlockedOrAcquire64 DMAD_ORDERING(Or64, acq)
#define InterlockedOr64Acquire DMAD_ORDERING(Or64, acq)
#define InterlockedOrRelease64 DMAD_ORDERING(Or64, rel)
#define InterlockedOr64Release DMAD_ORDERING(Or64, rel)
#define InterlockedOrNoFence64 DMAD_ORDERING(Or64, nf)
#define InterlockedOr64NoFence DMAD_ORDERING(Or64, nf)

#define InterlockedXorAcquire DMAD_ORDERING(Xor, acq)
#define InterlockedXorRelease DMAD_ORDERING(Xor, rel)
#define InterlockedXorNoFence DMAD_ORDERING(Xor, nf)
#define InterlockedXorAcquire64 DMAD_ORDERING(Xor64, acq)
#define InterlockedXor64Acquire DMAD_ORDERING(Xor64, acq)
#define InterlockedXorRelease64 DMAD_ORDERING(Xor64, rel)
#define InterlockedXor64Release DMAD_ORDERING(Xor64, rel)
#define InterlockedXorNoFence64 DMAD_ORDERING(Xor64, nf)
#define InterlockedXor64NoFence DMAD_ORDERING(Xor64, nf)

#define InterlockedExchangePointerAcquire DMAD_ORDERING(ExchangePointer, acq)
#define InterlockedExchangePointerRelease DMAD_ORDERING(ExchangePointer, rel)
#define InterlockedExchangePointerNoFence DMAD_ORDERING(ExchangePointer, nf)

#define InterlockedCompareExchangePointerAcquire DMAD_ORDERING(CompareExchangePointer, acq)
#define InterlockedCompareExchangePointerRelease DMAD_ORDERING(CompareExchangePointer, rel)
#define InterlockedCompareExchangePointerNoFence DMAD_ORDERING(CompareExchangePointer, nf)

// ARM64's own intrinsics. The compiler makes code of most, and the barriers are calls of the kernel.
#pragma once

// The operands of the barrier instructions: what they order, and for which observers.
typedef enum _tag_ARM64INTR_BARRIER_TYPE {
  _ARM64_BARRIER_OSHLD = 1, _ARM64_BARRIER_OSHST, _ARM64_BARRIER_OSH,
  _ARM64_BARRIER_NSHLD = 5, _ARM64_BARRIER_NSHST, _ARM64_BARRIER_NSH,
  _ARM64_BARRIER_ISHLD = 9, _ARM64_BARRIER_ISHST, _ARM64_BARRIER_ISH,
  _ARM64_BARRIER_LD = 13, _ARM64_BARRIER_ST, _ARM64_BARRIER_SY
} _ARM64INTR_BARRIER_TYPE;
void __dmb(unsigned int Type);
void __dsb(unsigned int Type);
void __isb(unsigned int Type);
#define _DataSynchronizationBarrier() __dsb(_ARM64_BARRIER_SY)
#define _InstructionSynchronizationBarrier() __isb(_ARM64_BARRIER_SY)

void __yield(void);
void __break(int Code);
void __prefetch(const void *Address);
unsigned int _CountLeadingZeros(unsigned long Value);
unsigned int _CountLeadingZeros64(unsigned long long Value);
unsigned int _CountOneBits(unsigned long Value);
unsigned int _CountOneBits64(unsigned long long Value);

// Each interlocked operation also comes as an acquire, as a release, and with no fence.
#define DMAD_ORDERINGS(Type, Name, Parameters) \
  Type Name##_acq Parameters; \
  Type Name##_rel Parameters; \
  Type Name##_nf Parameters
#define DMAD_ORDERED_INTERLOCKED(Type, Width) \
  DMAD_ORDERINGS(Type, _InterlockedExchange##Width, (volatile Type *, Type)); \
  DMAD_ORDERINGS(Type, _InterlockedExchangeAdd##Width, (volatile Type *, Type)); \
  DMAD_ORDERINGS(Type, _InterlockedCompareExchange##Width, (volatile Type *, Type, Type)); \
  DMAD_ORDERINGS(Type, _InterlockedAnd##Width, (volatile Type *, Type)); \
  DMAD_ORDERINGS(Type, _InterlockedOr##Width, (volatile Type *, Type)); \
  DMAD_ORDERINGS(Type, _InterlockedXor##Width, (volatile Type *, Type))
#define DMAD_ORDERED_COUNTING(Type, Width) \
  DMAD_ORDERINGS(Type, _InterlockedIncrement##Width, (volatile Type *)); \
  DMAD_ORDERINGS(Type, _InterlockedDecrement##Width, (volatile Type *))
#define DMAD_ORDERED_WORD(Type, Width) \
  Type _InterlockedAdd##Width(volatile Type *, Type); \
  DMAD_ORDERINGS(Type, _InterlockedAdd##Width, (volatile Type *, Type)); \
  DMAD_ORDERINGS(unsigned char, _interlockedbittestandset##Width, (volatile Type *, Type)); \
  DMAD_ORDERINGS(unsigned char, _interlockedbittestandreset##Width, (volatile Type *, Type))
DMAD_ORDERED_INTERLOCKED(char, 8);
DMAD_ORDERED_INTERLOCKED(short, 16);
DMAD_ORDERED_INTERLOCKED(long, );
DMAD_ORDERED_INTERLOCKED(long long, 64);
DMAD_ORDERED_COUNTING(short, 16);
DMAD_ORDERED_COUNTING(long, );
DMAD_ORDERED_COUNTING(long long, 64);
DMAD_ORDERED_WORD(long, );
DMAD_ORDERED_WORD(long long, 64);
DMAD_ORDERINGS(void *, _InterlockedExchangePointer, (void *volatile *, void *));
DMAD_ORDERINGS(void *, _InterlockedCompareExchangePointer, (void *volatile *, void *, void *));

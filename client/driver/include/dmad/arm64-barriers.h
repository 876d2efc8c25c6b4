// ARM64's barriers, as calls of the kernel. They also replace a WDK's.
#pragma once

#define __dmb(Type) ((void)(Type), KeMemoryBarrier())
#define __dsb __dmb
#define __isb(Type) ((void)(Type), _ReadWriteBarrier())
#define __yield YieldProcessor
#define _DataSynchronizationBarrier() __dsb(_ARM64_BARRIER_SY)
#define _InstructionSynchronizationBarrier() __isb(_ARM64_BARRIER_SY)

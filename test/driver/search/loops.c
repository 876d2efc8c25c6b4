// Loops that wait, retry or compute, and timers that go on ticking.
#include "case.h"

static volatile LONG Ready;
static LONG PlainReady, Payload;

// Spinning until another thread or the device has done something.

VOID Publish(VOID) {
  if (!Bug) Payload = 7;
  Ready = 1;
  PlainReady = 1;
  if (Bug) Payload = 7;
}

VOID SpinOnVolatile(VOID) {
  while (!Ready) continue;
  NT_ASSERT(Payload == 7);
}

VOID SpinOnPlain(VOID) {
  while (!PlainReady) KeMemoryBarrier();
  NT_ASSERT(Payload == 7);
}

// With nothing in the loop, an optimiser reads the flag once.
VOID SpinWithoutVolatile(VOID) {
  while (!(Bug ? PlainReady : *(volatile LONG *)&PlainReady)) continue;
}

VOID SpinWithStall(VOID) {
  while (!Ready) KeStallExecutionProcessor(10);
  NT_ASSERT(Payload == 7);
}

VOID SpinWithSleep(VOID) {
  while (!Ready) KeDelayExecutionThread(KernelMode, FALSE, &Short);
  NT_ASSERT(Payload == 7);
}

// The pause grows to a limit, so the first turns all differ.
VOID SpinWithBackoff(VOID) {
  for (ULONG pause = 1; !Ready; pause = min(2 * pause, 16))
    for (ULONG i = 0; i < pause; i++) YieldProcessor();
  NT_ASSERT(Payload == 7);
}

// No two turns are alike, although the count is only a statistic.
VOID SpinAndCount(VOID) {
  static ULONG64 spins;

  while (!Ready) spins++;
  NT_ASSERT(Payload == 7);
}

VOID SpinOnRegister(VOID) {
  PUT(READY, 1);
  while (!Bug && !GET(SCRATCH)) continue;
  NT_ASSERT(GET(SCRATCH) == 9);
}

// The device writes Data first, so that is the wrong thing to wait for.
VOID SpinOnCommonBuffer(VOID) {
  PUT(FILL, 1);
  while (!(Bug ? Common->Data : Common->Done)) continue;
  NT_ASSERT(Common->Done && Common->Data == 7);
}

// Several threads poll one lock.

static volatile LONG Taken;
static LONG Inside;

static VOID Visit(VOID) {
  Inside++;
  NT_ASSERT(Inside == 1);
  Inside--;
}

VOID TakeInterlockedLock(VOID) {
  do {
    while (Taken) KeStallExecutionProcessor(1);
  } while (InterlockedExchange(&Taken, 1) && !Bug);
  Visit();
  InterlockedExchange(&Taken, 0);
}

VOID PollUnderSpinLock(VOID) {
  KIRQL irql;

  for (BOOLEAN mine = FALSE; !mine;) {
    KeAcquireSpinLock(&Lock, &irql);
    mine = !Taken;
    if (mine && !Bug) Taken = 1;
    KeReleaseSpinLock(&Lock, irql);
  }
  Visit();
  KeAcquireSpinLock(&Lock, &irql);
  Taken = 0;
  KeReleaseSpinLock(&Lock, irql);
}

// Spins that nobody ends.

VOID PublishUnlessBroken(VOID) {
  if (!Bug) Publish();
}

// The flag is down again before a slow thread looks.
VOID PublishBriefly(VOID) {
  Payload = 7;
  Ready = 1;
  if (Bug) Ready = 0;
}

VOID KeepInterlockedLock(VOID) {
  while (InterlockedCompareExchange(&Taken, 1, 0)) YieldProcessor();
  if (!Bug) InterlockedExchange(&Taken, 0);
}

// Loops that give up after `Size` turns.

static ULONG Retry(ULONG Most) {
  ULONG turn = 0;

  while (turn < Most && !Ready) {
    KeStallExecutionProcessor(10);
    turn++;
  }
  return turn;
}

VOID MakeReady(VOID) {
  Payload = 7;
  Ready = 1;
}

VOID RetryAndGiveUp(VOID) {
  if (Retry(Size) == Size && !Bug) return;
  NT_ASSERT(Payload == 7);
}

// It takes a success on the very last turn for a timeout.
VOID RetryToTheLastTurn(VOID) {
  BOOLEAN succeeded = FALSE;
  ULONG left = Size;

  while (left > 0) {
    left--;
    if (Ready) {
      succeeded = TRUE;
      break;
    }
    KeStallExecutionProcessor(10);
  }
  if (Bug) NT_ASSERT(succeeded == (left > 0));
}

VOID RetryRegister(VOID) {
  ULONG turn = 0;

  PUT(READY, 1);
  while (turn < Size && !GET(SCRATCH)) turn++;
  if (turn == Size && !Bug) return;
  NT_ASSERT(GET(SCRATCH) == 9);
}

// The same calls and answers begin an endless loop or a short one, as memory says.

static ULONG Patience;

VOID ShortenPatience(VOID) {
  KIRQL irql;

  KeAcquireSpinLock(&Lock, &irql);
  Patience = Size;
  KeReleaseSpinLock(&Lock, irql);
  MakeReady();
}

VOID RetryAsMemorySays(VOID) {
  KIRQL irql;
  ULONG most;

  KeAcquireSpinLock(&Lock, &irql);
  most = Patience;
  KeReleaseSpinLock(&Lock, irql);
  if (most == 0) SpinWithStall();
  else if (Retry(most) < most || Bug) NT_ASSERT(Payload == 7);
}

// Loops that give up after `Size` milliseconds.

VOID WaitByInterruptTime(VOID) {
  ULONG64 deadline = KeQueryInterruptTime() + 10000ULL * Size;

  while (!Ready) {
    if (KeQueryInterruptTime() < deadline) continue;
    if (!Bug) return;
    break;
  }
  NT_ASSERT(Payload == 7);
}

VOID WaitByPerformanceCounter(VOID) {
  LARGE_INTEGER frequency, start = KeQueryPerformanceCounter(&frequency);

  while (!Ready) {
    KeDelayExecutionThread(KernelMode, FALSE, &Short);
    if ((KeQueryPerformanceCounter(NULL).QuadPart - start.QuadPart) * 1000 < Size * frequency.QuadPart)
      continue;
    if (!Bug) return;
    break;
  }
  NT_ASSERT(Payload == 7);
}

// Timers.

static ULONG Ticks, Owed, Completions;

static VOID StartTicking(BODY Body) {
  OnTick = Body;
  KeSetTimerEx(&Timer, Long, LONG_MS, &TickDpc);
}

VOID StopTicking(VOID) {
  KeCancelTimer(&Timer);
  KeFlushQueuedDpcs();
}

// It times the request out on tick number `Size`, and can forget that it has.
static VOID Watchdog(VOID) {
  KeAcquireSpinLockAtDpcLevel(&Lock);
  if (Owed && Ticks < Size && ++Ticks == Size) {
    Completions++;
    Owed = Bug;
  }
  KeReleaseSpinLockFromDpcLevel(&Lock);
}

VOID CompleteUnderWatchdog(VOID) {
  KIRQL irql;

  Owed = 1;
  StartTicking(Watchdog);
  KeAcquireSpinLock(&Lock, &irql);
  Completions += Owed;
  Owed = 0;
  KeReleaseSpinLock(&Lock, irql);
  StopTicking();
  NT_ASSERT(Completions == 1);
}

// The same with a timer that its own DPC sets again.
static VOID RenewedWatchdog(VOID) {
  Watchdog();
  KeAcquireSpinLockAtDpcLevel(&Lock);
  if (Owed && Ticks < Size) KeSetTimer(&Timer, Long, &TickDpc);
  KeReleaseSpinLockFromDpcLevel(&Lock);
}

VOID CompleteUnderRenewedWatchdog(VOID) {
  KIRQL irql;

  Owed = 1;
  OnTick = RenewedWatchdog;
  KeSetTimer(&Timer, Long, &TickDpc);
  KeAcquireSpinLock(&Lock, &irql);
  Completions += Owed;
  Owed = 0;
  KeReleaseSpinLock(&Lock, irql);
  StopTicking();
  NT_ASSERT(Completions == 1);
}

// Its count never repeats, and it checks what a thread keeps in step.
static VOID Heartbeat(VOID) {
  KeAcquireSpinLockAtDpcLevel(&Lock);
  Ticks++;
  NT_ASSERT(Owed == Completions);
  KeReleaseSpinLockFromDpcLevel(&Lock);
}

VOID StartHeartbeat(VOID) { StartTicking(Heartbeat); }

VOID WorkUnderHeartbeat(VOID) {
  KIRQL irql;

  KeAcquireSpinLock(&Lock, &irql);
  Owed++;
  if (Bug) {
    KeReleaseSpinLock(&Lock, irql);
    KeAcquireSpinLock(&Lock, &irql);
  }
  Completions++;
  KeReleaseSpinLock(&Lock, irql);
}

// A long computation, with no call in it.

VOID Compute(VOID) {
  ULONG sum = 0;

  for (ULONG i = 0; i < Size; i++) sum += 3;
  NT_ASSERT(sum + Bug == 3 * Size);
}

VOID ComputeForYears(VOID) {
  for (ULONG64 i = 0; i < 1ULL << 60; i++) continue;
}

static VOID AcknowledgeUnlessBroken(VOID) {
  if (!Bug) PUT(CAUSE, 0);
}

VOID RaiseInterrupt(VOID) {
  OnInterrupted = AcknowledgeUnlessBroken;
  PUT(RAISE, 1);
}

// Neither ever sleeps for long, since each write is news to the other.
static volatile LONG Claimant;

VOID ClaimAsFirst(VOID) {
  while (Bug && !Ready) Claimant = 1;
}

VOID ClaimAsSecond(VOID) {
  while (Bug && !Ready) Claimant = 2;
}

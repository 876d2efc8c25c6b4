// Assertions. They also replace a WDK's, whose failures would not say what failed.
#pragma once

// `message` may be NULL.
EXTERN_C void DmadAssertionFailed(const char *expression, const char *message);
EXTERN_C void DmadPagedCode(void);

#define DMAD_VERIFY(Condition, Text, Message) \
  ((Condition) ? TRUE : (DmadAssertionFailed(Text, Message), FALSE))
#define NT_FRE_ASSERT(Condition) ((void)DMAD_VERIFY(Condition, #Condition, NULL))
#define NT_FRE_ASSERTMSG(Message, Condition) ((void)DMAD_VERIFY(Condition, #Condition, Message))

// Without DBG an assertion vanishes with its condition, and NT_VERIFY only evaluates its own.
#if DBG
#define DMAD_DEBUG_ASSERT(Condition, Text, Message) ((void)DMAD_VERIFY(Condition, Text, Message))
#define DMAD_DEBUG_VERIFY DMAD_VERIFY
#else
#define DMAD_DEBUG_ASSERT(Condition, Text, Message) ((void)0)
#define DMAD_DEBUG_VERIFY(Condition, Text, Message) ((Condition) ? TRUE : FALSE)
#endif
#define ASSERT(Condition) DMAD_DEBUG_ASSERT(Condition, #Condition, NULL)
#define ASSERTMSG(Message, Condition) DMAD_DEBUG_ASSERT(Condition, #Condition, Message)
#define NT_ASSERTMSGW(Message, Condition) DMAD_DEBUG_ASSERT(Condition, #Condition, #Message)
#define NT_VERIFY(Condition) DMAD_DEBUG_VERIFY(Condition, #Condition, NULL)
#define NT_VERIFYMSG(Message, Condition) DMAD_DEBUG_VERIFY(Condition, #Condition, Message)
// Not in terms of ASSERT, which drivers often redefine as NT_ASSERT.
#define NT_ASSERT(Condition) DMAD_DEBUG_ASSERT(Condition, #Condition, NULL)
#define NT_ASSERTMSG(Message, Condition) DMAD_DEBUG_ASSERT(Condition, #Condition, Message)
#define NT_ASSERT_ASSUME NT_ASSERT
#define NT_ASSERT_NOASSUME NT_ASSERT
#define RTL_SOFT_ASSERT NT_ASSERT
#define RTL_VERIFY NT_VERIFY
#define RTL_VERIFYMSG NT_VERIFYMSG

#define DbgRaiseAssertionFailure() DmadAssertionFailed("DbgRaiseAssertionFailure()", NULL)
// It holds without DBG too, since the code is paged either way. It has its own semicolon, since
// drivers leave theirs out.
#define PAGED_CODE() DmadPagedCode();
#define PAGED_CODE_LOCKED() ((void)0);

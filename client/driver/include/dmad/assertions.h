// Assertions. They also replace a WDK's, whose failures would not say what failed.
#pragma once

// `message` may be NULL.
EXTERN_C void DmadAssertionFailed(const char *expression, const char *message);
EXTERN_C void DmadPagedCode(void);

#define DMAD_VERIFY(Condition, Text, Message) \
  ((Condition) ? TRUE : (DmadAssertionFailed(Text, Message), FALSE))
#define ASSERT(Condition) ((void)DMAD_VERIFY(Condition, #Condition, NULL))
#define ASSERTMSG(Message, Condition) ((void)DMAD_VERIFY(Condition, #Condition, Message))
#define NT_ASSERTMSGW(Message, Condition) ((void)DMAD_VERIFY(Condition, #Condition, #Message))
#define NT_VERIFY(Condition) DMAD_VERIFY(Condition, #Condition, NULL)
#define NT_VERIFYMSG(Message, Condition) DMAD_VERIFY(Condition, #Condition, Message)
// Not in terms of ASSERT, which drivers often redefine as NT_ASSERT.
#define NT_ASSERT(Condition) ((void)DMAD_VERIFY(Condition, #Condition, NULL))
#define NT_ASSERTMSG(Message, Condition) ((void)DMAD_VERIFY(Condition, #Condition, Message))
#define NT_FRE_ASSERT NT_ASSERT
#define NT_FRE_ASSERTMSG NT_ASSERTMSG
#define NT_ASSERT_ASSUME NT_ASSERT
#define NT_ASSERT_NOASSUME NT_ASSERT
#define RTL_SOFT_ASSERT NT_ASSERT
#define RTL_VERIFY NT_VERIFY
#define RTL_VERIFYMSG NT_VERIFYMSG

#define DbgRaiseAssertionFailure() DmadAssertionFailed("DbgRaiseAssertionFailure()", NULL)
// It has its own semicolon, since drivers leave theirs out.
#define PAGED_CODE() DmadPagedCode();
#define PAGED_CODE_LOCKED() ((void)0);

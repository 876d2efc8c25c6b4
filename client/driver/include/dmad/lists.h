// Linked lists. As on Windows, an entry whose neighbours do not point back at it is a bug check.
#pragma once

#include "debug.h"
#include "objects.h"

static inline VOID DmadCheckListEntry(const LIST_ENTRY *Entry) {
  if (Entry->Flink->Blink != Entry || Entry->Blink->Flink != Entry) {
    RtlFailFast(FAST_FAIL_CORRUPT_LIST_ENTRY);
  }
}

static inline VOID DmadLinkBetween(PLIST_ENTRY Before, PLIST_ENTRY Entry, PLIST_ENTRY After) {
  if (Before->Flink != After || After->Blink != Before) RtlFailFast(FAST_FAIL_CORRUPT_LIST_ENTRY);
  Entry->Flink = After;
  Entry->Blink = Before;
  Before->Flink = Entry;
  After->Blink = Entry;
}

static inline VOID InitializeListHead(PLIST_ENTRY Head) { Head->Flink = Head->Blink = Head; }

static inline BOOLEAN IsListEmpty(const LIST_ENTRY *Head) { return Head->Flink == Head; }

static inline VOID InsertHeadList(PLIST_ENTRY Head, PLIST_ENTRY Entry) {
  DmadLinkBetween(Head, Entry, Head->Flink);
}

static inline VOID InsertTailList(PLIST_ENTRY Head, PLIST_ENTRY Entry) {
  DmadLinkBetween(Head->Blink, Entry, Head);
}

static inline BOOLEAN RemoveEntryListUnsafe(PLIST_ENTRY Entry) {
  PLIST_ENTRY Before = Entry->Blink, After = Entry->Flink;
  Before->Flink = After;
  After->Blink = Before;
  return Before == After;
}

static inline BOOLEAN RemoveEntryList(PLIST_ENTRY Entry) {
  DmadCheckListEntry(Entry);
  return RemoveEntryListUnsafe(Entry);
}

static inline PLIST_ENTRY RemoveHeadList(PLIST_ENTRY Head) {
  PLIST_ENTRY First = Head->Flink;
  if (First->Blink != Head) RtlFailFast(FAST_FAIL_CORRUPT_LIST_ENTRY);
  RemoveEntryList(First);
  return First;
}

static inline PLIST_ENTRY RemoveTailList(PLIST_ENTRY Head) {
  PLIST_ENTRY Last = Head->Blink;
  if (Last->Flink != Head) RtlFailFast(FAST_FAIL_CORRUPT_LIST_ENTRY);
  RemoveEntryList(Last);
  return Last;
}

// `First` is the first entry of a ring that has no head.
static inline VOID AppendTailList(PLIST_ENTRY Head, PLIST_ENTRY First) {
  DmadCheckListEntry(Head);
  DmadCheckListEntry(First);
  PLIST_ENTRY OldLast = Head->Blink, NewLast = First->Blink;
  OldLast->Flink = First;
  First->Blink = OldLast;
  NewLast->Flink = Head;
  Head->Blink = NewLast;
}

static inline VOID PushEntryList(PSINGLE_LIST_ENTRY Head, PSINGLE_LIST_ENTRY Entry) {
  Entry->Next = Head->Next;
  Head->Next = Entry;
}

static inline PSINGLE_LIST_ENTRY PopEntryList(PSINGLE_LIST_ENTRY Head) {
  PSINGLE_LIST_ENTRY First = Head->Next;
  if (First) Head->Next = First->Next;
  return First;
}

PLIST_ENTRY ExInterlockedInsertHeadList(PLIST_ENTRY ListHead, PLIST_ENTRY ListEntry,
                                        PKSPIN_LOCK Lock);
PLIST_ENTRY ExInterlockedInsertTailList(PLIST_ENTRY ListHead, PLIST_ENTRY ListEntry,
                                        PKSPIN_LOCK Lock);
PLIST_ENTRY ExInterlockedRemoveHeadList(PLIST_ENTRY ListHead, PKSPIN_LOCK Lock);
PSINGLE_LIST_ENTRY ExInterlockedPushEntryList(PSINGLE_LIST_ENTRY ListHead,
                                              PSINGLE_LIST_ENTRY ListEntry, PKSPIN_LOCK Lock);
PSINGLE_LIST_ENTRY ExInterlockedPopEntryList(PSINGLE_LIST_ENTRY ListHead, PKSPIN_LOCK Lock);
ULONG ExInterlockedAddUlong(PULONG Addend, ULONG Increment, PKSPIN_LOCK Lock);
LARGE_INTEGER ExInterlockedAddLargeInteger(PLARGE_INTEGER Addend, LARGE_INTEGER Increment,
                                           PKSPIN_LOCK Lock);

typedef struct DECLSPEC_ALIGN(16) _SLIST_ENTRY {
  struct _SLIST_ENTRY *Next;
} SLIST_ENTRY, *PSLIST_ENTRY;

typedef union DECLSPEC_ALIGN(16) _SLIST_HEADER {
  struct {
    ULONGLONG Alignment;
    ULONGLONG Region;
  };
} SLIST_HEADER, *PSLIST_HEADER;

VOID InitializeSListHead(PSLIST_HEADER SListHead);
PSLIST_ENTRY InterlockedPushEntrySList(PSLIST_HEADER ListHead, PSLIST_ENTRY ListEntry);
PSLIST_ENTRY InterlockedPopEntrySList(PSLIST_HEADER ListHead);
PSLIST_ENTRY InterlockedFlushSList(PSLIST_HEADER ListHead);
USHORT ExQueryDepthSList(PSLIST_HEADER SListHead);
#define ExInitializeSListHead InitializeSListHead
#define ExInterlockedFlushSList InterlockedFlushSList
#define QueryDepthSList ExQueryDepthSList

#define ExInterlockedPushEntrySList(Head, Entry, Lock) InterlockedPushEntrySList(Head, Entry)
#define ExInterlockedPopEntrySList(Head, Lock) InterlockedPopEntrySList(Head)

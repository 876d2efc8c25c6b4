// Counted strings. Those that allocate or convert are the kernel's. Letter case is ASCII's.
#pragma once

#include "../ctype.h"
#include "../ntdef.h"
#include "../ntstatus.h"
#include "../string.h"

static inline VOID RtlInitUnicodeString(PUNICODE_STRING Target, PCWSTR Text) {
  SIZE_T Bytes = Text ? wcslen(Text) * sizeof(WCHAR) : 0;
  Target->Length = (USHORT)(Bytes < 0xFFFC ? Bytes : 0xFFFC);
  Target->MaximumLength = Text ? Target->Length + sizeof(WCHAR) : 0;
  Target->Buffer = (PWCH)Text;
}

static inline VOID RtlInitAnsiString(PANSI_STRING Target, PCSZ Text) {
  SIZE_T Bytes = Text ? strlen(Text) : 0;
  Target->Length = (USHORT)(Bytes < 0xFFFE ? Bytes : 0xFFFE);
  Target->MaximumLength = Text ? Target->Length + 1 : 0;
  Target->Buffer = (PCHAR)Text;
}
#define RtlInitString RtlInitAnsiString

static inline VOID RtlInitEmptyUnicodeString(PUNICODE_STRING Target, PWCHAR Buffer, USHORT Bytes) {
  *Target = (UNICODE_STRING){0, Bytes, Buffer};
}

static inline VOID RtlInitEmptyAnsiString(PANSI_STRING Target, PCHAR Buffer, USHORT Bytes) {
  *Target = (ANSI_STRING){0, Bytes, Buffer};
}

// Adds a terminator only if there is room for one.
static inline NTSTATUS DmadAppendCounted(PUNICODE_STRING Target, PCWCH Text, SIZE_T Bytes) {
  if (Target->Length + Bytes > Target->MaximumLength) return STATUS_BUFFER_TOO_SMALL;
  if (Bytes) memmove((PCHAR)Target->Buffer + Target->Length, Text, Bytes);
  Target->Length += (USHORT)Bytes;
  if (Target->Length + sizeof(WCHAR) <= Target->MaximumLength) {
    Target->Buffer[Target->Length / sizeof(WCHAR)] = 0;
  }
  return STATUS_SUCCESS;
}

static inline VOID RtlCopyUnicodeString(PUNICODE_STRING Target, PCUNICODE_STRING Source) {
  USHORT Bytes = Source ? Source->Length : 0;
  Target->Length = 0;
  if (Bytes > Target->MaximumLength) Bytes = Target->MaximumLength;
  if (Source) DmadAppendCounted(Target, Source->Buffer, Bytes);
}

static inline NTSTATUS RtlAppendUnicodeStringToString(PUNICODE_STRING Target,
                                                      PCUNICODE_STRING Source) {
  return Source->Length ? DmadAppendCounted(Target, Source->Buffer, Source->Length)
                        : STATUS_SUCCESS;
}

static inline NTSTATUS RtlAppendUnicodeToString(PUNICODE_STRING Target, PCWSTR Text) {
  return Text ? DmadAppendCounted(Target, Text, wcslen(Text) * sizeof(WCHAR)) : STATUS_SUCCESS;
}

static inline WCHAR RtlUpcaseUnicodeChar(WCHAR c) { return towupper(c); }

static inline WCHAR RtlDowncaseUnicodeChar(WCHAR c) { return towlower(c); }

static inline LONG RtlCompareUnicodeString(PCUNICODE_STRING a, PCUNICODE_STRING b,
                                           BOOLEAN IgnoreCase) {
  for (int i = 0; i < a->Length / 2 && i < b->Length / 2; i++) {
    WCHAR x = a->Buffer[i], y = b->Buffer[i];
    LONG Difference = IgnoreCase ? towupper(x) - towupper(y) : x - y;
    if (Difference) return Difference;
  }
  return a->Length / 2 - b->Length / 2;
}

static inline LONG RtlCompareString(const STRING *a, const STRING *b, BOOLEAN IgnoreCase) {
  for (int i = 0; i < a->Length && i < b->Length; i++) {
    UCHAR x = a->Buffer[i], y = b->Buffer[i];
    LONG Difference = IgnoreCase ? toupper(x) - toupper(y) : x - y;
    if (Difference) return Difference;
  }
  return a->Length - b->Length;
}

static inline BOOLEAN RtlEqualUnicodeString(PCUNICODE_STRING a, PCUNICODE_STRING b,
                                            BOOLEAN IgnoreCase) {
  return a->Length == b->Length && RtlCompareUnicodeString(a, b, IgnoreCase) == 0;
}

static inline BOOLEAN RtlEqualString(const STRING *a, const STRING *b, BOOLEAN IgnoreCase) {
  return a->Length == b->Length && RtlCompareString(a, b, IgnoreCase) == 0;
}

static inline BOOLEAN RtlPrefixUnicodeString(PCUNICODE_STRING Prefix, PCUNICODE_STRING Text,
                                             BOOLEAN IgnoreCase) {
  UNICODE_STRING Start = {Prefix->Length, Prefix->Length, Text->Buffer};
  return Prefix->Length <= Text->Length && RtlEqualUnicodeString(Prefix, &Start, IgnoreCase);
}

#define RtlAnsiStringToUnicodeSize(Text) ((ULONG)(((Text)->Length + 1) * sizeof(WCHAR)))
#define RtlUnicodeStringToAnsiSize(Text) ((ULONG)((Text)->Length / sizeof(WCHAR) + 1))
NTSTATUS RtlAnsiStringToUnicodeString(PUNICODE_STRING DestinationString, PCANSI_STRING SourceString,
                                      BOOLEAN AllocateDestinationString);
NTSTATUS RtlUnicodeStringToAnsiString(PANSI_STRING DestinationString, PCUNICODE_STRING SourceString,
                                      BOOLEAN AllocateDestinationString);
NTSTATUS RtlUpcaseUnicodeString(PUNICODE_STRING DestinationString, PCUNICODE_STRING SourceString,
                                BOOLEAN AllocateDestinationString);
VOID RtlFreeUnicodeString(PUNICODE_STRING UnicodeString);
VOID RtlFreeAnsiString(PANSI_STRING AnsiString);
NTSTATUS RtlIntegerToUnicodeString(ULONG Value, ULONG Base, PUNICODE_STRING String);
NTSTATUS RtlUnicodeStringToInteger(PCUNICODE_STRING String, ULONG Base, PULONG Value);
NTSTATUS RtlCharToInteger(PCSZ String, ULONG Base, PULONG Value);
NTSTATUS RtlStringFromGUID(REFGUID Guid, PUNICODE_STRING GuidString);
NTSTATUS RtlGUIDFromString(PCUNICODE_STRING GuidString, GUID *Guid);

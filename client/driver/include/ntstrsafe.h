// Safe strings. Each function always terminates what it writes, and says when it had to cut the
// text.
#pragma once

#include "ntdef.h"
#include "ntstatus.h"
#include "stdio.h"
#include "string.h"

#define _NTSTRSAFE_H_INCLUDED_
#define NTSTRSAFE_MAX_CCH 2147483647
#define NTSTRSAFE_MAX_LENGTH (NTSTRSAFE_MAX_CCH - 1)
#define NTSTRSAFE_UNICODE_STRING_MAX_CCH 32767

#define STRSAFE_IGNORE_NULLS 0x100
#define STRSAFE_FILL_BEHIND_NULL 0x200
#define STRSAFE_FILL_ON_FAILURE 0x400
#define STRSAFE_NULL_ON_FAILURE 0x800
#define STRSAFE_NO_TRUNCATION 0x1000

#define STRSAFE_FILL_BYTE(Byte) (((Byte)&0xFF) | STRSAFE_FILL_BEHIND_NULL)
#define STRSAFE_FAILURE_BYTE(Byte) (((Byte)&0xFF) | STRSAFE_FILL_ON_FAILURE)

typedef unsigned long DWORD;
typedef PSTR NTSTRSAFE_PSTR;
typedef PCSTR NTSTRSAFE_PCSTR;
typedef PWSTR NTSTRSAFE_PWSTR;
typedef PCWSTR NTSTRSAFE_PCWSTR;

#define DMAD_CHAR char
#define DMAD_NAME(Name) Name##A
#define DMAD_LENGTH strnlen
#define DMAD_FORMAT _vsnprintf

#include "dmad/safe-string-template.h"

#define DMAD_CHAR wchar_t
#define DMAD_NAME(Name) Name##W
#define DMAD_LENGTH wcsnlen
#define DMAD_FORMAT _vsnwprintf

#include "dmad/safe-string-template.h"

static inline NTSTATUS RtlUnicodeStringValidate(PCUNICODE_STRING Text) {
  BOOLEAN Valid = Text && (Text->Length | Text->MaximumLength) % 2 == 0 &&
                  Text->Length <= Text->MaximumLength && (Text->Buffer || !Text->MaximumLength);
  return Valid ? STATUS_SUCCESS : STATUS_INVALID_PARAMETER;
}

static inline NTSTATUS RtlUnicodeStringInit(PUNICODE_STRING Target, PCWSTR Text) {
  size_t Count = 0;
  *Target = (UNICODE_STRING){0, 0, NULL};
  if (!Text) return STATUS_SUCCESS;
  NTSTATUS Status = RtlStringCchLengthW(Text, NTSTRSAFE_UNICODE_STRING_MAX_CCH, &Count);
  USHORT Bytes = (USHORT)(Count * 2);
  if (NT_SUCCESS(Status)) *Target = (UNICODE_STRING){Bytes, (USHORT)(Bytes + 2), (PWCH)Text};
  return Status;
}

// A counted string gets no terminator.
static inline NTSTATUS DmadWriteCounted(PUNICODE_STRING Target, BOOLEAN Append, PCWCH Text,
                                        size_t Bytes) {
  if (!NT_SUCCESS(RtlUnicodeStringValidate(Target))) return STATUS_INVALID_PARAMETER;
  size_t Used = Append ? Target->Length : 0, Spare = Target->MaximumLength - Used;
  size_t Taken = Bytes < Spare ? Bytes : Spare;
  if (Taken) memmove(Target->Buffer + Used / 2, Text, Taken);
  Target->Length = (USHORT)(Used + Taken);
  return Taken < Bytes ? STATUS_BUFFER_OVERFLOW : STATUS_SUCCESS;
}

static inline NTSTATUS RtlUnicodeStringCopyString(PUNICODE_STRING Target, PCWSTR Text) {
  return DmadWriteCounted(Target, FALSE, Text, wcslen(Text) * 2);
}

static inline NTSTATUS RtlUnicodeStringCatString(PUNICODE_STRING Target, PCWSTR Text) {
  return DmadWriteCounted(Target, TRUE, Text, wcslen(Text) * 2);
}

static inline NTSTATUS RtlUnicodeStringCopy(PUNICODE_STRING Target, PCUNICODE_STRING Text) {
  if (!NT_SUCCESS(RtlUnicodeStringValidate(Text))) return STATUS_INVALID_PARAMETER;
  return DmadWriteCounted(Target, FALSE, Text->Buffer, Text->Length);
}

static inline NTSTATUS RtlUnicodeStringCat(PUNICODE_STRING Target, PCUNICODE_STRING Text) {
  if (!NT_SUCCESS(RtlUnicodeStringValidate(Text))) return STATUS_INVALID_PARAMETER;
  return DmadWriteCounted(Target, TRUE, Text->Buffer, Text->Length);
}

static inline NTSTATUS RtlStringCchCopyUnicodeString(PWSTR Target, size_t Count,
                                                     PCUNICODE_STRING Text) {
  if (!NT_SUCCESS(RtlUnicodeStringValidate(Text))) return STATUS_INVALID_PARAMETER;
  return RtlStringCchCopyNW(Target, Count, Text->Buffer, Text->Length / 2);
}
#define RtlStringCbCopyUnicodeString(Target, Bytes, Text) \
  RtlStringCchCopyUnicodeString(Target, (Bytes) / 2, Text)

static inline NTSTATUS RtlUnicodeStringVPrintf(PUNICODE_STRING Target, PCWSTR Format,
                                               va_list Arguments) {
  if (!NT_SUCCESS(RtlUnicodeStringValidate(Target))) return STATUS_INVALID_PARAMETER;
  if (!Target->Buffer) return *Format ? STATUS_INVALID_PARAMETER : STATUS_SUCCESS;
  int Count = _vsnwprintf(Target->Buffer, Target->MaximumLength / 2, Format, Arguments);
  Target->Length = Count < 0 ? Target->MaximumLength : (USHORT)(Count * 2);
  return Count < 0 ? STATUS_BUFFER_OVERFLOW : STATUS_SUCCESS;
}

static inline NTSTATUS RtlUnicodeStringPrintf(PUNICODE_STRING Target, PCWSTR Format, ...) {
  va_list Arguments;
  va_start(Arguments, Format);
  NTSTATUS Status = RtlUnicodeStringVPrintf(Target, Format, Arguments);
  va_end(Arguments);
  return Status;
}

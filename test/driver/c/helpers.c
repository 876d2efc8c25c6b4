// Exercises the helpers that dmad's headers define in C. Each ASSERT that fails is recorded.
#include <ntddk.h>
#include <ntintsafe.h>
#include <ntstrsafe.h>
#include <stdlib.h>

void Lists(void) {
  LIST_ENTRY head, a, b, c, ring;
  InitializeListHead(&head);
  ASSERT(IsListEmpty(&head) && RemoveHeadList(&head) == &head);
  InsertTailList(&head, &b);
  InsertHeadList(&head, &a);
  InsertTailList(&head, &c);
  InitializeListHead(&ring);
  AppendTailList(&head, &ring);
  ASSERT(!IsListEmpty(&head) && !RemoveEntryList(&b));
  ASSERT(RemoveTailList(&head) == &ring && RemoveHeadList(&head) == &a);
  ASSERT(RemoveEntryList(&c) && IsListEmpty(&head));
}

void RemoveTwice(void) {
  LIST_ENTRY head, entry;
  InitializeListHead(&head);
  InsertTailList(&head, &entry);
  RemoveEntryList(&entry);
  RemoveEntryList(&entry);
}

static NTSTATUS Completed(PDEVICE_OBJECT device, PIRP irp, PVOID context) {
  return device || irp || context;
}

void StackLocations(void) {
  struct {
    IRP irp;
    IO_STACK_LOCATION stack[2];
  } packet = {0};
  packet.irp.Tail.Overlay.CurrentStackLocation = &packet.stack[1];
  packet.stack[1] = (IO_STACK_LOCATION){.MajorFunction = IRP_MJ_READ, .Control = 1, .Context = &packet};
  IoCopyCurrentIrpStackLocationToNext(&packet.irp);
  ASSERT(packet.stack[0].MajorFunction == IRP_MJ_READ);
  ASSERT(!packet.stack[0].Control && !packet.stack[0].Context);
  IoSetCompletionRoutine(&packet.irp, Completed, NULL, TRUE, FALSE, TRUE);
  ASSERT(packet.stack[0].Control == 0x60 && packet.stack[0].CompletionRoutine == Completed);
  IoSkipCurrentIrpStackLocation(&packet.irp);
  ASSERT(IoGetNextIrpStackLocation(&packet.irp) == &packet.stack[1]);
  ASSERT(IoSizeOfIrp(2) == sizeof(packet));
}

void Strings(void) {
  char text[6];
  ASSERT(strlen("abc") == 3 && wcslen(L"ab") == 2 && strnlen("abc", 2) == 2);
  ASSERT(strcmp("a", "\xE9") < 0 && !strncmp("abc", "abd", 2) && !_wcsicmp(L"Ab", L"aB"));
  ASSERT(!strcmp(strcat(strcpy(text, "ab"), "ab"), "abab"));
  ASSERT(strchr(text, 'b') == text + 1 && strrchr(text, 'b') == text + 3 && !strchr(text, 'c'));
  ASSERT(strstr(text, "ba") == text + 1 && !strstr(text, "bb") && atoi(" -12x") == -12);
  ASSERT(strcpy_s(text, 6, "12345") == 0 && strcat_s(text, 6, "6") == 34 && !text[0]);
  ASSERT(strncpy_s(text, 6, "1234567", _TRUNCATE) == 80 && !strcmp(text, "12345"));
}

void CountedStrings(void) {
  DECLARE_CONST_UNICODE_STRING(upper, L"AB");
  DECLARE_UNICODE_STRING_SIZE(target, 4);
  UNICODE_STRING lower;
  RtlInitUnicodeString(&lower, L"ab");
  ASSERT(lower.Length == 4 && lower.MaximumLength == 6 && upper.MaximumLength == 6);
  ASSERT(RtlEqualUnicodeString(&lower, &upper, TRUE) && !RtlEqualUnicodeString(&lower, &upper, FALSE));
  RtlCopyUnicodeString(&target, &lower);
  ASSERT(RtlAppendUnicodeToString(&target, L"cde") == STATUS_BUFFER_TOO_SMALL && target.Length == 4);
  ASSERT(RtlUnicodeStringCatString(&target, L"cde") == STATUS_BUFFER_OVERFLOW && target.Length == 8);
  ASSERT(RtlPrefixUnicodeString(&upper, &target, TRUE) && target.Buffer[3] == 'd');
}

void SafeStrings(void) {
  WCHAR wide[4], *end;
  char text[4];
  size_t size;
  ASSERT(RtlStringCbCopyW(wide, sizeof(wide), L"abc") == STATUS_SUCCESS);
  ASSERT(RtlStringCbLengthW(wide, sizeof(wide), &size) == STATUS_SUCCESS && size == 6);
  ASSERT(RtlStringCchLengthW(wide, 3, &size) == STATUS_INVALID_PARAMETER);
  ASSERT(RtlStringCchCopyW(wide, 4, L"wxyz") == STATUS_BUFFER_OVERFLOW && !wcscmp(wide, L"wxy"));
  ASSERT(RtlStringCbCopyExW(wide, 8, L"a", &end, &size, 0) == 0 && end == wide + 1 && size == 6);
  ASSERT(RtlStringCchCatExW(wide, 4, L"bcd", NULL, NULL, STRSAFE_NO_TRUNCATION) && !wide[1]);
  ASSERT(RtlStringCchCopyNA(text, 4, "abcdef", 3) == STATUS_SUCCESS && !strcmp(text, "abc"));
  ASSERT(RtlStringCchCopyA(text, 0, "") == STATUS_INVALID_PARAMETER);
  ASSERT(RtlStringCbPrintfA(text, 4, "%u", 123) == STATUS_SUCCESS && !strcmp(text, "123"));
  ASSERT(RtlStringCbPrintfA(text, 4, "%u", 4567) == STATUS_BUFFER_OVERFLOW && !strcmp(text, "456"));
}

void SafeIntegers(void) {
  ULONG u;
  USHORT s;
  SIZE_T size;
  LONGLONG big;
  ASSERT(RtlULongAdd(MAXULONG - 1, 1, &u) == STATUS_SUCCESS && u == MAXULONG);
  ASSERT(RtlULongSub(1, 3, &u) == STATUS_INTEGER_OVERFLOW && u == MAXULONG);
  ASSERT(RtlUShortMult(255, 257, &s) == STATUS_SUCCESS && RtlUShortMult(256, 256, &s));
  ASSERT(RtlSizeTMult(1ULL << 32, 1ULL << 32, &size) && !RtlSizeTMult(0, 5, &size));
  ASSERT(RtlLongLongMult(-1, LLONG_MIN, &big) && RtlLongLongMult(LLONG_MIN, -1, &big));
  ASSERT(RtlLongLongMult(-3, 4, &big) == STATUS_SUCCESS && big == -12);
  ASSERT(RtlLongToULong(-1, &u) && RtlSizeTToULong(1ULL << 32, &u) && !RtlSizeTToULong(7, &u));
}

void PagesAndBits(void) {
  ULONG words[2];
  RTL_BITMAP map;
  LONG value = 1;
  ASSERT(ADDRESS_AND_SIZE_TO_SPAN_PAGES(0x1FFF, 2) == 2 && BYTES_TO_PAGES(4097) == 2);
  ASSERT(PAGE_ALIGN(0x123456789ULL) == (PVOID)0x123456000ULL && MmSizeOfMdl(NULL, 4097) == 64);
  RtlInitializeBitMap(&map, words, 40);
  RtlClearAllBits(&map);
  RtlSetBits(&map, 2, 32);
  ASSERT(words[0] == 0xFFFFFFFC && words[1] == 3 && RtlNumberOfClearBits(&map) == 8);
  ASSERT(RtlFindClearBitsAndSet(&map, 3, 0) == 34 && RtlFindClearBits(&map, 4, 0) == MAXULONG);
  ASSERT(InterlockedAdd(&value, 2) == 3 && !InterlockedBitTestAndSet(&value, 4) && value == 19);
  ASSERT(RtlUlongByteSwap(0x11223344) == 0x44332211 && ReadAcquire(&value) == 19);
}

#undef ASSERT
#define ASSERT NT_ASSERT

void Diagnostics(int zero) {
  PAGED_CODE()
  KdPrint(("value %d\n", 7));
  NT_ASSERT(zero == 1);
  ASSERTMSG("why", zero);
  try {
    leave;
  } finally {
    ASSERT(AbnormalTermination());
  }
}

// Text, debugging, versions and the registry. Where a function takes `broken`, 0 is its twin.
#include <ntifs.h>
#include <bcrypt.h>
#include <math.h>
#include <ntstrsafe.h>
#include <stdio.h>
#include <stdlib.h>
#include <wmistr.h>
#include <wpprecorder.h>

void Expect(int condition);

static UNICODE_STRING Name = RTL_CONSTANT_STRING(L"Name");

static void PrintList(PCSTR format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vDbgPrintExWithPrefix("x: ", 0, 0, format, arguments);
  va_end(arguments);
}

void Print(void) {
  ANSI_STRING ansi = {2, 4, "abcd"};
  DbgPrint("%wZ %Z %ws %S %.2s %s %c%%\n", &Name, &ansi, L"wide", L"too", "cut", NULL, 'c');
  DbgPrintEx(0, 0, "%d %lu %hd %I64x %lld %Iu %p", -1, -1, 0x18000, ~0ULL, -2LL, (SIZE_T)7, (PVOID)16);
  DbgPrint("[%5d|%-5d|%05d|%+.3d|%#x|%#o|%*X|%.0d]", 1, 2, -3, 4, 255, 8, -4, 171, 0);
  PrintList("%u %I64d %s %.2f %g", 1, -5LL, "text", 1.5, 0.25);
  DmadTrace("%!FUNC! %!STATUS! %!bool! %d", STATUS_CANCELLED, 1, 9);
}

void Format(void) {
  char text[6] = "?????";
  WCHAR wide[8];
  Expect(_snprintf(text, 3, "%d", 123) == 3 && !strcmp(text, "123??"));
  Expect(_snprintf(text, 2, "%d", 456) == -1 && !strcmp(text, "453??"));
  Expect(_snprintf(NULL, 0, "%d", 1234567) == 7);
  Expect(sprintf_s(text, 6, "%d", 123456) == -1 && !text[0]);
  Expect(_snprintf_s(text, 6, (size_t)-1, "%d", 123456) == -1 && !strcmp(text, "12345"));
  Expect(swprintf_s(wide, 8, L"%s%S", L"a", "b") == 2 && !wcscmp(wide, L"ab"));
  Expect(RtlStringCbPrintfW(wide, sizeof wide, L"%wZ%d", &Name, 12345) == STATUS_BUFFER_OVERFLOW);
  Expect(!wcscmp(wide, L"Name123"));
}

static int Compare(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

void Scan(void) {
  int a, numbers[] = {5, -1, 4, 2, 3};
  short b;
  char word[4], *end;
  ULONG value;
  Expect(sscanf_s(" -12,ff ab1", "%d,%hx %[a-z]", &a, &b, word, 4) == 3);
  Expect(a == -12 && b == 255 && !strcmp(word, "ab"));
  Expect(swscanf_s(L"\\7x", L"\\%d%d", &a, &a) == 1 && a == 7 && sscanf_s("", "%d", &a) == EOF);
  Expect(sscanf_s("long", "%s", word, 4) == 0);
  Expect(strtol("-0x1fz", &end, 0) == -31 && *end == 'z');
  Expect(strtoul("99999999999", NULL, 10) == ULONG_MAX);
  Expect(!RtlCharToInteger("0b101", 0, &value) && value == 5);
  qsort(numbers, 5, sizeof(int), Compare);
  Expect(!memcmp(numbers, (int[]){-1, 2, 3, 4, 5}, sizeof numbers));
  Expect(rand() == 41 && rand() == 18467);
}

void Strings(void) {
  GUID guid = {0x01020304, 0x0506, 0x0708, {9, 10, 11, 12, 13, 14, 15, 16}}, back;
  WCHAR buffer[3];
  UNICODE_STRING text, small = {0, sizeof buffer, buffer};
  ANSI_STRING ansi;
  RTL_OSVERSIONINFOW version = {.dwOSVersionInfoSize = sizeof version};
  Expect(!RtlUnicodeStringToAnsiString(&ansi, &Name, TRUE) && !strcmp(ansi.Buffer, "Name"));
  Expect(RtlAnsiStringToUnicodeString(&small, &ansi, FALSE) == STATUS_BUFFER_OVERFLOW);
  RtlFreeAnsiString(&ansi);
  Expect(!RtlIntegerToUnicodeString(171, 16, &small) && !wcscmp(buffer, L"AB"));
  Expect(!RtlStringFromGUID(&guid, &text));
  Expect(!wcscmp(text.Buffer, L"{01020304-0506-0708-090a-0b0c0d0e0f10}"));
  Expect(!RtlGUIDFromString(&text, &back) && !memcmp(&guid, &back, sizeof guid));
  RtlFreeUnicodeString(&text);
  Expect(!RtlGetVersion(&version) && version.dwMajorVersion == 10);
  Expect(RtlIsNtDdiVersionAvailable(NTDDI_WIN8) && KeQueryActiveProcessorCount(NULL) == 2);
}

// `expected` is the value that the test supplies, or 0 for none.
void Registry(ULONG expected) {
  ULONG value = 0, fallback = 3, needed, answer[4];
  RTL_QUERY_REGISTRY_TABLE table[2] = {
      {NULL, RTL_QUERY_REGISTRY_DIRECT, L"name", &value, REG_DWORD, &fallback, 4}};
  HANDLE key;
  Expect(!RtlQueryRegistryValues(RTL_REGISTRY_SERVICES, L"x", table, NULL, NULL));
  Expect(value == (expected ? expected : fallback));
  Expect(!IoOpenDeviceRegistryKey(NULL, PLUGPLAY_REGKEY_DEVICE, 0, &key));
  Expect(ZwQueryValueKey(key, &Name, KeyValuePartialInformation, NULL, 0, &needed) ==
         (expected ? STATUS_BUFFER_TOO_SMALL : STATUS_OBJECT_NAME_NOT_FOUND));
  Expect(!ZwSetValueKey(key, &Name, 0, REG_DWORD, &(ULONG){8}, 4));
  Expect(!ZwQueryValueKey(key, &Name, KeyValuePartialInformation, answer, 16, &needed));
  Expect(needed == 16 && answer[1] == REG_DWORD && answer[3] == 8);
  Expect(!RtlQueryRegistryValues(RTL_REGISTRY_SERVICES, L"x", table, NULL, NULL) && value != 8);
  ZwClose(key);
}

void Assertion(int broken) { NT_ASSERTMSG("Why", !broken); /* Assertion */ }

void BugCheck(int broken) {
  if (broken) KeBugCheckEx(DRIVER_VIOLATION, 1, 2, 3, 4); /* BugCheck */
}

void Paged(int broken) {
  KIRQL irql = KfRaiseIrql(broken ? DISPATCH_LEVEL : APC_LEVEL);
  PAGED_CODE(); /* Paged */
  KeLowerIrql(irql);
}

void UnicodeAtDispatch(int broken) {
  KIRQL irql = KeRaiseIrqlToDpcLevel();
  DbgPrint(broken ? "%wZ" : "%p", &Name); /* UnicodeAtDispatch */
  KeLowerIrql(irql);
}

void MissingText(int broken) { DbgPrint(broken ? "%d %s" : "%d", 1); /* MissingText */ }

void Overrun(int broken) {
  char text[4];
  sprintf(text, "%d", 999 + broken); /* Overrun */
}

void Raised(int broken) {
  __try {
    ExRaiseStatus(STATUS_CANCELLED); /* Raised */
  } __except (broken ? EXCEPTION_CONTINUE_SEARCH : EXCEPTION_EXECUTE_HANDLER) {
    Expect((NTSTATUS)GetExceptionCode() == STATUS_CANCELLED);
  }
}

void Mathematics(void) {
  volatile double x = -2.5;
  Expect(floor(x) == -3 && ceil(x) == -2 && fabs(x) == 2.5 && fmod(x, 2) == -0.5);
  Expect(sqrt(x * x) == 2.5 && pow(2, x * -4) == 1024 && pow(1, HUGE_VAL * x) == 1);
  Expect(fabs(log(exp(x)) - x) < 1e-12 && fabs(atan2(x, 0) + acos(0)) < 1e-12);
}

void RecorderLog(int broken) {
  RECORDER_CONFIGURE_PARAMS configuration;
  RECORDER_LOG_CREATE_PARAMS parameters;
  RECORDER_LOG log;
  Expect(WppRecorderIsDefaultLogAvailable());
  RECORDER_CONFIGURE_PARAMS_INIT(&configuration);
  configuration.CreateDefaultLog = FALSE;
  WppRecorderConfigure(&configuration);
  Expect(!WppRecorderIsDefaultLogAvailable());
  RECORDER_LOG_CREATE_PARAMS_INIT(&parameters, "card");
  Expect(WppRecorderLogCreate(&parameters, &log) == STATUS_SUCCESS);
  WppRecorderLogDelete(log);
  if (broken) WppRecorderLogDelete(log); /* RecorderLog */
}

void WmiEvent(int broken) {
  PWNODE_SINGLE_INSTANCE event = ExAllocatePool2(POOL_FLAG_NON_PAGED, sizeof *event, 'tseT');
  Expect(IoWMIWriteEvent(event) == STATUS_SUCCESS);
  if (broken) ExFreePool(event); /* WmiEvent */
}

void WmiBlock(int broken) {
  GUID guid = {0};
  PVOID block;
  Expect(IoWMIOpenBlock(&guid, WMIGUID_NOTIFICATION, &block) == STATUS_SUCCESS);
  Expect(!IoWMISetNotificationCallback(broken ? &block : block, NULL, NULL)); /* WmiBlock */
  ObDereferenceObject(block);
}

void BugCheckCallback(int broken) {
  PKBUGCHECK_REASON_CALLBACK_RECORD record = ExAllocatePool2(POOL_FLAG_NON_PAGED, sizeof *record, 'tseT');
  KeInitializeCallbackRecord(record);
  Expect(!KeDeregisterBugCheckReasonCallback(record));
  Expect(KeRegisterBugCheckReasonCallback(record, NULL, KbCallbackDumpIo, NULL));
  Expect(!KeRegisterBugCheckReasonCallback(record, NULL, KbCallbackDumpIo, NULL));
  if (!broken) Expect(KeDeregisterBugCheckReasonCallback(record));
  ExFreePool(record); /* BugCheckCallback */
}

void RandomBytes(int broken) {
  UCHAR first[40], second[40];
  BCRYPT_ALG_HANDLE provider;
  KIRQL irql;
  Expect(BCryptGenRandom(NULL, first, sizeof first, 0) == STATUS_INVALID_HANDLE);
  Expect(!BCryptGenRandom(NULL, first, sizeof first, BCRYPT_USE_SYSTEM_PREFERRED_RNG));
  BCryptOpenAlgorithmProvider(&provider, BCRYPT_RNG_ALGORITHM, NULL, broken ? 0 : BCRYPT_PROV_DISPATCH);
  KeRaiseIrql(DISPATCH_LEVEL, &irql);
  BCryptGenRandom(provider, second, sizeof second, 0); /* RandomBytes */
  KeLowerIrql(irql);
  BCryptCloseAlgorithmProvider(provider, 0);
  Expect(memcmp(first + 32, second + 32, 8) != 0);
}

void Processors(void) {
  GROUP_AFFINITY affinity;
  PROCESSOR_NUMBER number;
  USHORT count;
  KeQueryNodeActiveAffinity(KeQueryHighestNodeNumber(), &affinity, &count);
  Expect(count == KeNumberProcessors && affinity.Mask == KeQueryGroupAffinity(affinity.Group));
  Expect(affinity.Mask == KeQueryActiveProcessors() && !KeQueryGroupAffinity(KeQueryActiveGroupCount()));
  KeGetProcessorNumberFromIndex(count - 1, &number);
  Expect(KeGetProcessorIndexFromNumber(&number) == count - 1u);
  number.Number++;
  Expect(KeGetProcessorIndexFromNumber(&number) == INVALID_PROCESSOR_INDEX);
}

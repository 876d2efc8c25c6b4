// WPP's in-flight recorder. Every trace goes to the schedule, whichever log it names.
#pragma once

#include "ntstrsafe.h"

DECLARE_HANDLE(RECORDER_LOG);

#define RECORDER_LOG_IDENTIFIER_MAX_CHARS 16
#define RECORDER_LOG_DEFAULT_BUFFER_SIZE 1024
#define RECORDER_LOG_DEFAULT_ERR_PARTITION_SIZE 200

typedef enum _WPP_RECORDER_TRI_STATE {
  WppRecorderFalse, WppRecorderTrue, WppRecorderUseDefault
} WPP_RECORDER_TRI_STATE, *PWPP_RECORDER_TRI_STATE;

typedef struct _RECORDER_CONFIGURE_PARAMS {
  ULONG Size;
  BOOLEAN CreateDefaultLog;
  WPP_RECORDER_TRI_STATE UseTimeStamp, PreciseTimeStamp;
} RECORDER_CONFIGURE_PARAMS, *PRECORDER_CONFIGURE_PARAMS;

typedef struct _RECORDER_LOG_CREATE_PARAMS {
  ULONG Size, LogTag, TotalBufferSize, ErrorPartitionSize;
  ULONG_PTR LogIdentifierAppendValue;
  BOOLEAN LogIdentifierAppendValueSet;
  ULONG LogIdentifierSize;
  CHAR LogIdentifier[RECORDER_LOG_IDENTIFIER_MAX_CHARS];
  WPP_RECORDER_TRI_STATE UseTimeStamp, PreciseTimeStamp;
} RECORDER_LOG_CREATE_PARAMS, *PRECORDER_LOG_CREATE_PARAMS;

static inline VOID RECORDER_CONFIGURE_PARAMS_INIT(PRECORDER_CONFIGURE_PARAMS To) {
  *To = (RECORDER_CONFIGURE_PARAMS){sizeof *To, TRUE, WppRecorderUseDefault, WppRecorderUseDefault};
}

static inline VOID RECORDER_LOG_CREATE_PARAMS_INIT(PRECORDER_LOG_CREATE_PARAMS To, PCSTR Name) {
  memset(To, 0, sizeof *To);
  To->Size = sizeof *To;
  To->TotalBufferSize = RECORDER_LOG_DEFAULT_BUFFER_SIZE;
  To->ErrorPartitionSize = RECORDER_LOG_DEFAULT_ERR_PARTITION_SIZE;
  To->LogIdentifierSize = sizeof To->LogIdentifier;
  To->UseTimeStamp = To->PreciseTimeStamp = WppRecorderUseDefault;
  if (Name) RtlStringCchCopyA(To->LogIdentifier, sizeof To->LogIdentifier, Name);
}

static inline VOID RECORDER_LOG_CREATE_PARAMS_INIT_APPEND_POINTER(PRECORDER_LOG_CREATE_PARAMS To,
                                                                  PCSTR Name, PVOID Pointer) {
  RECORDER_LOG_CREATE_PARAMS_INIT(To, Name);
  To->LogIdentifierAppendValue = (ULONG_PTR)Pointer;
  To->LogIdentifierAppendValueSet = TRUE;
}

EXTERN_C_START

VOID WppRecorderConfigure(PRECORDER_CONFIGURE_PARAMS ConfigureParams);
NTSTATUS WppRecorderLogCreate(PRECORDER_LOG_CREATE_PARAMS CreateParams, RECORDER_LOG *RecorderLog);
VOID WppRecorderLogDelete(RECORDER_LOG RecorderLog);
VOID WppRecorderLogSetIdentifier(RECORDER_LOG RecorderLog, PCSTR LogIdentifier);
RECORDER_LOG WppRecorderLogGetDefault(VOID);
BOOLEAN WppRecorderIsDefaultLogAvailable(VOID);

EXTERN_C_END

// The structures in which WMI passes data and events, and the flags of a block.
#pragma once

#include "ntdef.h"

typedef struct _WNODE_HEADER {
  ULONG BufferSize, ProviderId;
  union {
    ULONG64 HistoricalContext;
    struct {
      ULONG Version, Linkage;
    };
  };
  union {
    ULONG CountLost;
    HANDLE KernelHandle;
    LARGE_INTEGER TimeStamp;
  };
  GUID Guid;
  ULONG ClientContext, Flags;
} WNODE_HEADER, *PWNODE_HEADER;

#define WNODE_FLAG_ALL_DATA 0x1
#define WNODE_FLAG_SINGLE_INSTANCE 0x2
#define WNODE_FLAG_SINGLE_ITEM 0x4
#define WNODE_FLAG_EVENT_ITEM 0x8
#define WNODE_FLAG_FIXED_INSTANCE_SIZE 0x10
#define WNODE_FLAG_TOO_SMALL 0x20
#define WNODE_FLAG_INSTANCES_SAME 0x40
#define WNODE_FLAG_STATIC_INSTANCE_NAMES 0x80
#define WNODE_FLAG_INTERNAL 0x100
#define WNODE_FLAG_USE_TIMESTAMP 0x200
#define WNODE_FLAG_PERSIST_EVENT 0x400
#define WNODE_FLAG_EVENT_REFERENCE 0x2000
#define WNODE_FLAG_ANSI_INSTANCENAMES 0x4000
#define WNODE_FLAG_METHOD_ITEM 0x8000
#define WNODE_FLAG_PDO_INSTANCE_NAMES 0x10000
#define WNODE_FLAG_TRACED_GUID 0x20000

typedef struct {
  ULONG OffsetInstanceData, LengthInstanceData;
} OFFSETINSTANCEDATAANDLENGTH, *POFFSETINSTANCEDATAANDLENGTH;

typedef struct tagWNODE_ALL_DATA {
  WNODE_HEADER WnodeHeader;
  ULONG DataBlockOffset, InstanceCount, OffsetInstanceNameOffsets;
  union {
    ULONG FixedInstanceSize;
    OFFSETINSTANCEDATAANDLENGTH OffsetInstanceDataAndLength[0];
  };
} WNODE_ALL_DATA, *PWNODE_ALL_DATA;

typedef struct tagWNODE_SINGLE_INSTANCE {
  WNODE_HEADER WnodeHeader;
  ULONG OffsetInstanceName, InstanceIndex, DataBlockOffset, SizeDataBlock;
  UCHAR VariableData[];
} WNODE_SINGLE_INSTANCE, *PWNODE_SINGLE_INSTANCE;

typedef struct tagWNODE_SINGLE_ITEM {
  WNODE_HEADER WnodeHeader;
  ULONG OffsetInstanceName, InstanceIndex, ItemId, DataBlockOffset, SizeDataItem;
  UCHAR VariableData[];
} WNODE_SINGLE_ITEM, *PWNODE_SINGLE_ITEM;

typedef struct tagWNODE_METHOD_ITEM {
  WNODE_HEADER WnodeHeader;
  ULONG OffsetInstanceName, InstanceIndex, MethodId, DataBlockOffset, SizeDataBlock;
  UCHAR VariableData[];
} WNODE_METHOD_ITEM, *PWNODE_METHOD_ITEM;

typedef struct tagWNODE_EVENT_ITEM {
  WNODE_HEADER WnodeHeader;
} WNODE_EVENT_ITEM, *PWNODE_EVENT_ITEM;

typedef struct tagWNODE_TOO_SMALL {
  WNODE_HEADER WnodeHeader;
  ULONG SizeNeeded;
} WNODE_TOO_SMALL, *PWNODE_TOO_SMALL;

#define WMIGUID_QUERY 0x1
#define WMIGUID_SET 0x2
#define WMIGUID_NOTIFICATION 0x4
#define WMIGUID_READ_DESCRIPTION 0x8
#define WMIGUID_EXECUTE 0x10

#define WMIREG_FLAG_EXPENSIVE 0x1
#define WMIREG_FLAG_INSTANCE_LIST 0x4
#define WMIREG_FLAG_INSTANCE_BASENAME 0x8
#define WMIREG_FLAG_INSTANCE_PDO 0x20
#define WMIREG_FLAG_EVENT_ONLY_GUID 0x40
#define WMIREG_FLAG_REMOVE_GUID 0x10000

// The structures and constants of KMDF that the object base needs.
const word = (offset: number, bytes = 8) => ({ offset, bytes });

export const WDF_OBJECT_ATTRIBUTES = {
  bytes: 56,
  Size: word(0, 4),
  EvtCleanupCallback: word(8),
  EvtDestroyCallback: word(16),
  ExecutionLevel: word(24, 4),
  SynchronizationScope: word(28, 4),
  ParentObject: word(32),
  ContextSizeOverride: word(40),
  ContextTypeInfo: word(48),
};
export const WDF_OBJECT_CONTEXT_TYPE_INFO = { ContextSize: word(16), UniqueType: word(24) };

export const WdfExecutionLevelInheritFromParent = 1;
export const WdfExecutionLevelPassive = 2;
export const WdfExecutionLevelDispatch = 3;
export const WdfSynchronizationScopeInheritFromParent = 1;
export const WdfSynchronizationScopeNone = 4;

export const STATUS_WDF_OBJECT_ATTRIBUTES_INVALID = 0xc0200209;
export const STATUS_WDF_INCOMPATIBLE_EXECUTION_LEVEL = 0xc020020c;
export const STATUS_WDF_PARENT_ASSIGNMENT_NOT_ALLOWED = 0xc020020f;
export const STATUS_WDF_SYNCHRONIZATION_SCOPE_INVALID = 0xc0200210;
export const STATUS_WDF_EXECUTION_LEVEL_INVALID = 0xc0200211;
export const STATUS_WDF_PARENT_NOT_SPECIFIED = 0xc0200212;

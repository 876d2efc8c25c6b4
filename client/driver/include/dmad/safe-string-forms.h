// The public forms of the safe string functions, for one DMAD_CHAR and one DMAD_UNIT.

static inline NTSTATUS DMAD_SAFE(Length)(const DMAD_CHAR *Text, size_t Size, size_t *Length) {
  return DMAD_NAME(DmadSafeLength)(DMAD_UNIT, Text, Size, Length);
}

static inline NTSTATUS DMAD_SAFE(Copy)(DMAD_CHAR *Target, size_t Size, const DMAD_CHAR *Text) {
  return DMAD_NAME(DmadSafeWrite)(DMAD_UNIT, FALSE, Target, Size, Text, _TRUNCATE, NULL, NULL, NULL,
                                  0);
}

static inline NTSTATUS DMAD_SAFE(CopyN)(DMAD_CHAR *Target, size_t Size, const DMAD_CHAR *Text,
                                        size_t Most) {
  return DMAD_NAME(DmadSafeWrite)(DMAD_UNIT, FALSE, Target, Size, Text, Most, NULL, NULL, NULL, 0);
}

static inline NTSTATUS DMAD_SAFE(Cat)(DMAD_CHAR *Target, size_t Size, const DMAD_CHAR *Text) {
  return DMAD_NAME(DmadSafeWrite)(DMAD_UNIT, TRUE, Target, Size, Text, _TRUNCATE, NULL, NULL, NULL,
                                  0);
}

static inline NTSTATUS DMAD_SAFE(CatN)(DMAD_CHAR *Target, size_t Size, const DMAD_CHAR *Text,
                                       size_t Most) {
  return DMAD_NAME(DmadSafeWrite)(DMAD_UNIT, TRUE, Target, Size, Text, Most, NULL, NULL, NULL, 0);
}

static inline NTSTATUS DMAD_SAFE(VPrintf)(DMAD_CHAR *Target, size_t Size, const DMAD_CHAR *Format,
                                          va_list Arguments) {
  return DMAD_NAME(DmadSafeWrite)(DMAD_UNIT, FALSE, Target, Size, Format, _TRUNCATE, &Arguments,
                                  NULL, NULL, 0);
}

static inline NTSTATUS DMAD_SAFE(Printf)(DMAD_CHAR *Target, size_t Size, const DMAD_CHAR *Format,
                                         ...) {
  va_list Arguments;
  va_start(Arguments, Format);
  NTSTATUS Status = DMAD_SAFE(VPrintf)(Target, Size, Format, Arguments);
  va_end(Arguments);
  return Status;
}

static inline NTSTATUS DMAD_SAFE(CopyEx)(DMAD_CHAR *Target, size_t Size, const DMAD_CHAR *Text,
                                         DMAD_CHAR **End, size_t *Remaining, ULONG Flags) {
  return DMAD_NAME(DmadSafeWrite)(DMAD_UNIT, FALSE, Target, Size, Text, _TRUNCATE, NULL, End,
                                  Remaining, Flags);
}

static inline NTSTATUS DMAD_SAFE(CopyNEx)(DMAD_CHAR *Target, size_t Size, const DMAD_CHAR *Text,
                                          size_t Most, DMAD_CHAR **End, size_t *Remaining,
                                          ULONG Flags) {
  return DMAD_NAME(DmadSafeWrite)(DMAD_UNIT, FALSE, Target, Size, Text, Most, NULL, End, Remaining,
                                  Flags);
}

static inline NTSTATUS DMAD_SAFE(CatEx)(DMAD_CHAR *Target, size_t Size, const DMAD_CHAR *Text,
                                        DMAD_CHAR **End, size_t *Remaining, ULONG Flags) {
  return DMAD_NAME(DmadSafeWrite)(DMAD_UNIT, TRUE, Target, Size, Text, _TRUNCATE, NULL, End,
                                  Remaining, Flags);
}

static inline NTSTATUS DMAD_SAFE(CatNEx)(DMAD_CHAR *Target, size_t Size, const DMAD_CHAR *Text,
                                         size_t Most, DMAD_CHAR **End, size_t *Remaining,
                                         ULONG Flags) {
  return DMAD_NAME(DmadSafeWrite)(DMAD_UNIT, TRUE, Target, Size, Text, Most, NULL, End, Remaining,
                                  Flags);
}

static inline NTSTATUS DMAD_SAFE(VPrintfEx)(DMAD_CHAR *Target, size_t Size, DMAD_CHAR **End,
                                            size_t *Remaining, ULONG Flags, const DMAD_CHAR *Format,
                                            va_list Arguments) {
  return DMAD_NAME(DmadSafeWrite)(DMAD_UNIT, FALSE, Target, Size, Format, _TRUNCATE, &Arguments,
                                  End, Remaining, Flags);
}

static inline NTSTATUS DMAD_SAFE(PrintfEx)(DMAD_CHAR *Target, size_t Size, DMAD_CHAR **End,
                                           size_t *Remaining, ULONG Flags, const DMAD_CHAR *Format,
                                           ...) {
  va_list Arguments;
  va_start(Arguments, Format);
  NTSTATUS Status = DMAD_SAFE(VPrintfEx)(Target, Size, End, Remaining, Flags, Format, Arguments);
  va_end(Arguments);
  return Status;
}

#undef DMAD_UNIT
#undef DMAD_SAFE

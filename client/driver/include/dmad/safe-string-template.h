// The RtlStringCch and RtlStringCb functions. ntstrsafe.h includes this once for each DMAD_CHAR.
// `Unit` is the number of bytes in which a caller counts: 1 for Cb, and a character's for Cch.

static inline NTSTATUS DMAD_NAME(DmadSafeLength)(size_t Unit, const DMAD_CHAR *Text, size_t Size,
                                                 size_t *Length) {
  size_t Room = Size / (sizeof(DMAD_CHAR) / Unit);
  size_t Count = Text && Room <= NTSTRSAFE_MAX_CCH ? DMAD_LENGTH(Text, Room) : Room;
  if (Length) *Length = Count < Room ? Count * sizeof(DMAD_CHAR) / Unit : 0;
  return Count < Room ? STATUS_SUCCESS : STATUS_INVALID_PARAMETER;
}

// Copies at most `Most` units of `Text`, or formats it if there are `Arguments`.
static inline NTSTATUS DMAD_NAME(DmadSafeWrite)(size_t Unit, BOOLEAN Append, DMAD_CHAR *Target,
                                                size_t Size, const DMAD_CHAR *Text, size_t Most,
                                                va_list *Arguments, DMAD_CHAR **End,
                                                size_t *Remaining, ULONG Flags) {
  static const DMAD_CHAR Empty[1] = {0};
  size_t PerChar = sizeof(DMAD_CHAR) / Unit, Room = Size / PerChar;
  if (!Text && Flags & STRSAFE_IGNORE_NULLS) Text = Empty;
  if (!Room && Flags & STRSAFE_IGNORE_NULLS) {
    if (End) *End = Target;
    if (Remaining) *Remaining = Size;
    if (!Most || !*Text) return STATUS_SUCCESS;
    return Target ? STATUS_BUFFER_OVERFLOW : STATUS_INVALID_PARAMETER;
  }
  if (!Room || Room > NTSTRSAFE_MAX_CCH) return STATUS_INVALID_PARAMETER;
  size_t Start = Append ? DMAD_LENGTH(Target, Room) : 0;
  if (Start == Room) return STATUS_INVALID_PARAMETER;

  size_t Spare = Room - Start - 1, Wanted;
  if (Arguments) {
    Wanted = (size_t)DMAD_FORMAT(Target, Spare, Text, *Arguments);
  } else {
    Wanted = DMAD_LENGTH(Text, Most / PerChar < Spare + 1 ? Most / PerChar : Spare + 1);
    for (size_t i = 0; i < Wanted && i < Spare; i++) Target[Start + i] = Text[i];
  }
  BOOLEAN Cut = Wanted > Spare;
  size_t Used = Start + (Cut ? Spare : Wanted);
  if (Cut && Flags & STRSAFE_NO_TRUNCATION) Used = Start;
  if (Cut && Flags & STRSAFE_FILL_ON_FAILURE) {
    memset(Target, Flags & 0xFF, Size * Unit);
    Used = Flags & 0xFF ? Room - 1 : 0;
  }
  if (Cut && Flags & STRSAFE_NULL_ON_FAILURE) Used = 0;
  Target[Used] = 0;
  if (!Cut && Flags & STRSAFE_FILL_BEHIND_NULL && Used + 1 < Room) {
    memset(Target + Used + 1, Flags & 0xFF, Size * Unit - (Used + 1) * sizeof(DMAD_CHAR));
  }
  if (End) *End = Target + Used;
  if (Remaining) *Remaining = Size - Used * PerChar;
  return Cut ? STATUS_BUFFER_OVERFLOW : STATUS_SUCCESS;
}

#define DMAD_UNIT sizeof(DMAD_CHAR)
#define DMAD_SAFE(Name) DMAD_NAME(RtlStringCch##Name)
#include "safe-string-forms.h"
#define DMAD_UNIT 1
#define DMAD_SAFE(Name) DMAD_NAME(RtlStringCb##Name)
#include "safe-string-forms.h"

#undef DMAD_CHAR
#undef DMAD_NAME
#undef DMAD_LENGTH
#undef DMAD_FORMAT

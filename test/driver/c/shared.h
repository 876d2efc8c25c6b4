LONG Tentative;
__declspec(selectany) extern const LONG Chosen = 9;
__inline LONG Inline(LONG value) { return value + 2; }
LONG Twice(LONG value);
LONG OtherPrivate(void);

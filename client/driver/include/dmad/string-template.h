// The str and wcs functions. string.h includes this once for each DMAD_CHAR.

// Characters compare as unsigned.
#define DMAD_CODE(c) (sizeof(DMAD_CHAR) == 1 ? (unsigned char)(c) : (wchar_t)(c))

static inline size_t DMAD_STR(nlen)(const DMAD_CHAR *text, size_t most) {
  size_t length = 0;
  while (length < most && text[length]) length++;
  return length;
}

static inline size_t DMAD_STR(len)(const DMAD_CHAR *text) {
  return DMAD_STR(nlen)(text, (size_t)-1);
}

static inline int DMAD_STR(ncmp)(const DMAD_CHAR *a, const DMAD_CHAR *b, size_t most) {
  for (; most--; a++, b++)
    if (*a != *b || !*a) return DMAD_CODE(*a) - DMAD_CODE(*b);
  return 0;
}

static inline int DMAD__STR(nicmp)(const DMAD_CHAR *a, const DMAD_CHAR *b, size_t most) {
  for (; most--; a++, b++) {
    int difference = tolower(DMAD_CODE(*a)) - tolower(DMAD_CODE(*b));
    if (difference || !*a) return difference;
  }
  return 0;
}

static inline int DMAD_STR(cmp)(const DMAD_CHAR *a, const DMAD_CHAR *b) {
  return DMAD_STR(ncmp)(a, b, (size_t)-1);
}

static inline int DMAD__STR(icmp)(const DMAD_CHAR *a, const DMAD_CHAR *b) {
  return DMAD__STR(nicmp)(a, b, (size_t)-1);
}

static inline DMAD_CHAR *DMAD_STR(cpy)(DMAD_CHAR *to, const DMAD_CHAR *from) {
  return (DMAD_CHAR *)memcpy(to, from, (DMAD_STR(len)(from) + 1) * sizeof(DMAD_CHAR));
}

static inline DMAD_CHAR *DMAD_STR(ncpy)(DMAD_CHAR *to, const DMAD_CHAR *from, size_t count) {
  size_t length = DMAD_STR(nlen)(from, count);
  for (size_t i = 0; i < count; i++) to[i] = i < length ? from[i] : 0;
  return to;
}

static inline DMAD_CHAR *DMAD_STR(ncat)(DMAD_CHAR *to, const DMAD_CHAR *from, size_t most) {
  DMAD_CHAR *end = to + DMAD_STR(len)(to);
  while (most-- && *from) *end++ = *from++;
  *end = 0;
  return to;
}

static inline DMAD_CHAR *DMAD_STR(cat)(DMAD_CHAR *to, const DMAD_CHAR *from) {
  return DMAD_STR(ncat)(to, from, (size_t)-1);
}

static inline DMAD_CHAR *DMAD_STR(chr)(const DMAD_CHAR *text, int c) {
  for (; *text != (DMAD_CHAR)c; text++)
    if (!*text) return NULL;
  return (DMAD_CHAR *)text;
}

static inline DMAD_CHAR *DMAD_STR(rchr)(const DMAD_CHAR *text, int c) {
  for (size_t i = DMAD_STR(len)(text) + 1; i--;)
    if (text[i] == (DMAD_CHAR)c) return (DMAD_CHAR *)text + i;
  return NULL;
}

static inline DMAD_CHAR *DMAD_STR(str)(const DMAD_CHAR *text, const DMAD_CHAR *part) {
  for (size_t length = DMAD_STR(len)(part); DMAD_STR(ncmp)(text, part, length); text++)
    if (!*text) return NULL;
  return (DMAD_CHAR *)text;
}

static inline size_t DMAD_STR(spn)(const DMAD_CHAR *text, const DMAD_CHAR *set) {
  size_t length = 0;
  while (text[length] && DMAD_STR(chr)(set, text[length])) length++;
  return length;
}

static inline size_t DMAD_STR(cspn)(const DMAD_CHAR *text, const DMAD_CHAR *set) {
  size_t length = 0;
  while (!DMAD_STR(chr)(set, text[length])) length++;
  return length;
}

static inline DMAD_CHAR *DMAD__STR(upr)(DMAD_CHAR *text) {
  for (DMAD_CHAR *at = text; *at; at++) *at = (DMAD_CHAR)toupper(*at);
  return text;
}

static inline DMAD_CHAR *DMAD__STR(lwr)(DMAD_CHAR *text) {
  for (DMAD_CHAR *at = text; *at; at++) *at = (DMAD_CHAR)tolower(*at);
  return text;
}

static inline errno_t DMAD_STR(ncat_s)(DMAD_CHAR *to, size_t room, const DMAD_CHAR *from,
                                       size_t most) {
  if (!to || !room) return DMAD_EINVAL;
  size_t used = DMAD_STR(nlen)(to, room);
  if (used == room || (!from && most)) {
    *to = 0;
    return DMAD_EINVAL;
  }
  size_t length = DMAD_STR(nlen)(from, most), spare = room - used - 1;
  if (length > spare && most != _TRUNCATE) {
    *to = 0;
    return DMAD_ERANGE;
  }
  DMAD_STR(ncat)(to, from, length < spare ? length : spare);
  return length > spare ? DMAD_STRUNCATE : 0;
}

static inline errno_t DMAD_STR(ncpy_s)(DMAD_CHAR *to, size_t room, const DMAD_CHAR *from,
                                       size_t most) {
  if (to && room) *to = 0;
  return DMAD_STR(ncat_s)(to, room, from, most);
}

static inline errno_t DMAD_STR(cat_s)(DMAD_CHAR *to, size_t room, const DMAD_CHAR *from) {
  return DMAD_STR(ncat_s)(to, room, from, room);
}

static inline errno_t DMAD_STR(cpy_s)(DMAD_CHAR *to, size_t room, const DMAD_CHAR *from) {
  return DMAD_STR(ncpy_s)(to, room, from, room);
}

#undef DMAD_CODE
#undef DMAD_CHAR
#undef DMAD_STR
#undef DMAD__STR

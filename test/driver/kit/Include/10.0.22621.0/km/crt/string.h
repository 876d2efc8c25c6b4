unsigned __int64 __cdecl strlen(const char *);

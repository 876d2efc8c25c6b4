// This folder is for drivers that are compiled against a WDK. This file comes before its headers.
#pragma once

// The WDK's build defines these, and its headers test them before they give them a default.
#ifndef WINNT
#define WINNT 1
#endif
#ifndef _WIN32_WINNT
#define _WIN32_WINNT 0x0A00
#endif
#ifndef WINVER
#define WINVER _WIN32_WINNT
#endif
#ifndef NTDDI_VERSION
#define NTDDI_VERSION (_WIN32_WINNT < 0x0A00 ? _WIN32_WINNT << 16 : 0x0A00000C)
#endif

// The build also makes every file begin with this, which gives C `try` and `except`.
#if __has_include(<warning.h>)
#include <warning.h>
#endif

// A note for the debugger, which the kit's assertions leave.
#define __annotation(...) ((void)0)

// IoConnectInterruptEx, as drivers for Windows XP reach it.
#pragma once

#include "wdm.h"

#define WdmlibIoConnectInterruptEx IoConnectInterruptEx
#define WdmlibIoDisconnectInterruptEx IoDisconnectInterruptEx

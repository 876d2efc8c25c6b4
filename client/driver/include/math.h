// Floating-point functions. The kernel has few, and a driver may link the rest from libcntpr.lib.
#pragma once

#include "stdlib.h"

#define HUGE_VAL __builtin_huge_val()
#ifdef _USE_MATH_DEFINES
#define M_E 2.71828182845904523536
#define M_LN2 0.693147180559945309417
#define M_LN10 2.30258509299404568402
#define M_PI 3.14159265358979323846
#define M_PI_2 1.57079632679489661923
#define M_PI_4 0.785398163397448309616
#define M_SQRT2 1.41421356237309504880
#endif

EXTERN_C_START

double ceil(double x);
double floor(double x);
double fabs(double x);
double sqrt(double x);
double exp(double x);
double log(double x);
double log10(double x);
double sin(double x);
double cos(double x);
double tan(double x);
double asin(double x);
double acos(double x);
double atan(double x);
double atan2(double y, double x);
double fmod(double x, double y);
double pow(double x, double y);

EXTERN_C_END

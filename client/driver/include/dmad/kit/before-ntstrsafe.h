// With this the WDK's safe strings come from ntstrsafe.lib. Without it the same code is inline.
#undef NTSTRSAFE_LIB

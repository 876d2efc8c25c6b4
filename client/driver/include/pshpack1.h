// Packs structures to 1 byte, until poppack.h.

#pragma clang diagnostic ignored "-Wpragma-pack"
#pragma pack(push, 1)

// Packs structures to 8 bytes, until poppack.h.

#pragma clang diagnostic ignored "-Wpragma-pack"
#pragma pack(push, 8)

// Packs structures to 2 bytes, until poppack.h.

#pragma clang diagnostic ignored "-Wpragma-pack"
#pragma pack(push, 2)

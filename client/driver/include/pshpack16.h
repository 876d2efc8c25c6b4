// Packs structures to 16 bytes, until poppack.h.

#pragma clang diagnostic ignored "-Wpragma-pack"
#pragma pack(push, 16)

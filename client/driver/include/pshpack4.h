// Packs structures to 4 bytes, until poppack.h.

#pragma clang diagnostic ignored "-Wpragma-pack"
#pragma pack(push, 4)

#define try __try
#define finally __finally

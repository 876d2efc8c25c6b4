// C++ as drivers use it. Each exported function logs what the test compares.
extern "C" {
void Log(int count, ...);
void *Allocate(unsigned long long size);
void Free(void *block);
void Raise(unsigned status);
int Wait(void);
}

static bool PoolIsEmpty;
void *operator new(size_t size) { return PoolIsEmpty ? nullptr : Allocate(size); }
void *operator new[](size_t size) { return Allocate(size); }
void *operator new(size_t, void *place) { return place; }
void operator delete(void *block) { Free(block); }
void operator delete(void *block, size_t) { Free(block); }
void operator delete[](void *block) { Free(block); }
void operator delete[](void *block, size_t) { Free(block); }

namespace card {
struct Engine {
  explicit Engine(int id = 9) : id(id) { Log(1, id); }
  virtual ~Engine() { Log(1, -id); }
  virtual int Start(int a, int b) { return id + a + b; }
  int id;
};

struct Counter {
  virtual long long Count(long long by) { return total += by; }
  int Plain() { return 77; }
  long long total = 1LL << 40;
};

struct Reader final : Engine, Counter {
  Reader() : Engine(2) {}
  ~Reader() override { Log(1, 20); }
  int Start(int a, int b) override { return 100 * Engine::Start(a, b); }
  long long Count(long long by) override { return Counter::Count(by * id); }
};

template <typename T, int N> class Ring {
 public:
  T &operator[](int index) { return items[index]; }
  template <typename F> void Each(F visit) {
    for (T &item : items) visit(item); /* each */
  }

 private:
  T items[N] = {};
};

struct Base {
  int shared = 5;
};
struct Left : virtual Base {};
struct Right : virtual Base {};
struct Both : Left, Right {};

int Table[4];
int Lacking(int);
int Twin(int) { return 1; }
int Twin(char) { return 2; }
}  // namespace card

using namespace card;

extern "C" void Virtuals() {
  Reader *reader = new Reader;
  Engine *engine = reader;
  Counter *counter = reader;
  Log(2, engine->Start(1, 4), counter->Count(3));
  delete engine;
  Both both;
  static_cast<Left &>(both).shared++;
  Log(1, static_cast<Right &>(both).shared);
}

extern "C" void Arrays() { delete[] new Engine[2]; }

extern "C" int NoPool() {
  PoolIsEmpty = true;
  return new Engine == nullptr;
}

extern "C" void MemberPointers() {
  Reader reader;
  int (Engine::*start)(int, int) = &Engine::Start;
  long long (Reader::*count)(long long) = &Counter::Count;
  int (Reader::*plain)() = &Counter::Plain;
  int Engine::*id = &Engine::id;
  Log(5, (reader.*start)(1, 4), (reader.*count)(3), (reader.*plain)(), reader.*id, plain != nullptr);
}

extern "C" int Lambdas(int *target) {
  Ring<int, 3> ring;
  int sum = 0;
  ring[1] = 7;
  ring.Each([&](int item) { sum += item + *target; }); /* lambda */
  int (*twice)(int) = [](int value) { return 2 * value; };
  return twice(sum);
}

static int Next() {
  static int next = Wait();
  return next++;
}

extern "C" int Statics() { return Next() + Next(); }

struct Guarded {
  int Run() {
    __try {
      __try {
        Raise(status);
      } __finally {
        Log(1, status); /* finally */
      }
    } __except (1) {
      return 1;
    }
    return 0;
  }
  unsigned status;
};

extern "C" int Exceptions() { return Guarded{6}.Run(); }

extern "C" int Overrun(int index) { return Table[index]; }
extern "C" int Missing() { return Lacking(1); }

// MSVC takes all of this without /permissive-.
template <typename T> struct Derived : T {
  int Get() { return shared; }
};
static int TakesText(char *text) { return text[0]; }
static int NoReturn(int value) {
  if (value) return 1;
}

extern "C" int Lenient(int wide) {
  register int sum = 0;
  unsigned char narrow[] = {wide};
  NoReturn(0);
  goto done;
  int skipped = 1;
done:
  return sum + narrow[0] + TakesText("A") + Derived<Base>().Get();
}

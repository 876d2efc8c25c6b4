struct Engine {
  explicit Engine(bool early) {
    if (early) Start();
  }
  void Start() { Work(); } /* virtual call */
  virtual void Work() = 0;
};

struct Reader : Engine {
  using Engine::Engine;
  void Work() override {}
};

extern "C" void PureCall(int broken) { Reader(broken != 0).Start(); }

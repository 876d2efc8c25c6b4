// Each function waits in `Wait`. The tests compare what it has saved by then.
int Wait(void);
int Other(int value);

int DeadCounter(void) {
  for (unsigned turns = 0; Wait(); turns += turns / 2 + 1) {
  }
  return 0;
}

int LiveCounter(void) {
  int turns = 0;
  while (Wait()) turns++;
  return turns;
}

int UsedUp(int seed) {
  int status = Other(seed);
  if (status < 0) return 0;
  status = Wait();
  return status;
}

static int Inner(int unused, int kept) {
  Other(unused);
  return kept + Wait();
}

int Nested(int unused, int kept) {
  int (*volatile inner)(int, int) = Inner;
  return 100 * kept + inner(unused, kept);
}

int LiveInHandler(int kept) {
  __try {
    Wait();
  } __except (1) {
    return kept;
  }
  return 0;
}

int Spin(int forever) {
  int turns = 0;
  while (forever || turns < 50) turns++;
  return turns;
}

int Loops(int *p) {
  p[0] = 0; /* before */
  while (Wait()) { /* condition */
    if (Other(0)) {
      p[1] = 0; /* on the way out */
      break;
    }
    p[2] = 0; /* body */
  }
  goto later;
earlier:
  return p[3]; /* jumped back to */
later:
  goto earlier;
}

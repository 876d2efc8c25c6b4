// The TypeScript library's side of the explorations, for `dmad agent`.

export async function impatientReader(k) {
  const { handle: ioRequest } = await k.awaitHandle({ name: "read" });
  return { threads: { cancel: (k) => k.cancelIoRequest({ ioRequest }) } };
}

export async function counter(k) {
  const { cell } = await k.createCell({ name: "count" });
  const increment = async (k) =>
    k.writeCell({ cell, value: (await k.readCell({ cell })).value + 1 });
  return { threads: { left: increment, right: increment } };
}

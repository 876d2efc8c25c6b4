import { type DescFile, fromBinary, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import type { Server } from "@grpc/grpc-js";
import { ReflectionService } from "@grpc/reflection";
import { HealthImplementation, service as healthService } from "grpc-health-check";
import { SERVICES } from "./services.js";

/** Adds gRPC health checking and reflection. Returns how to say that the daemon is stopping. */
export function addDiscovery(server: Server): () => void {
  const names = ["", ...SERVICES.map(({ typeName }) => typeName)];
  const health = new HealthImplementation(
    Object.fromEntries(names.map((name) => [name, "SERVING" as const])),
  );
  health.addToServer(server);

  const files = new Set<DescFile>(SERVICES.map(({ file }) => file));
  for (const file of files) for (const dependency of file.dependencies) files.add(dependency);
  const own = [...files].map(({ proto, dependencies }) => {
    // The generated code leaves the names of imports out of its descriptors.
    const dependency = dependencies.map((imported) => imported.proto.name);
    return toBinary(FileDescriptorProtoSchema, { ...proto, dependency });
  });
  // The library takes proto-loader's definitions, and reads only this field of them.
  const definitions = { all: { fileDescriptorProtos: [...own, healthDescriptor()] } };
  new ReflectionService(definitions as never).addToServer(server);
  return () => {
    for (const name of names) health.setStatus(name, "NOT_SERVING");
  };
}

/** proto-loader misnames the entry types of maps, and Go's tools then refuse the whole file. */
function healthDescriptor(): Uint8Array {
  const { Check } = healthService as unknown as {
    Check: { requestType: { fileDescriptorProtos: [Uint8Array] } };
  };
  const file = fromBinary(FileDescriptorProtoSchema, Check.requestType.fileDescriptorProtos[0]);
  for (const { field: fields, nestedType } of file.messageType) {
    for (const entry of nestedType.filter(
      ({ name, options }) => options?.mapEntry && !name.endsWith("Entry"),
    )) {
      for (const field of fields) if (field.typeName === entry.name) field.typeName += "Entry";
      entry.name += "Entry";
    }
  }
  return toBinary(FileDescriptorProtoSchema, file);
}

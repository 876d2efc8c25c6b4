version: v2
# Not `clean`, which would take gen/wdm/ too. `npm run generate` removes gen/dma/ first.
plugins:
  - local: protoc-gen-es
    out: gen
    opt:
      - target=ts
      - import_extension=js

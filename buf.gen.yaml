version: v2
clean: true
inputs:
  - directory: proto
  - directory: src/api/proto
plugins:
  - local: protoc-gen-es
    out: src/gen
    opt:
      - target=ts
      - import_extension=js

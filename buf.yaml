version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  except:
    - SERVICE_SUFFIX
  ignore_only:
    # NTSTATUS and DMA_COMPLETION_STATUS keep Windows' values, in which 0 means success.
    ENUM_ZERO_VALUE_SUFFIX:
      - proto/dma/v1/common.proto
breaking:
  use:
    - FILE

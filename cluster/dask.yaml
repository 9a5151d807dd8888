# For schedulers and workers that you start yourself: export DASK_CONFIG=/path/to/this/file
distributed:
  scheduler:
    allowed-failures: 0 # gpuseis finds the sheet that kills a worker itself, and sets it aside
    worker-ttl: 30 minutes
  worker:
    profile:
      enabled: false
    memory: # results are a few kilobytes, so there is nothing to spill
      target: false
      spill: false
      pause: false
  admin:
    tick:
      limit: 1h # compiling on a first run holds a worker for a while
  comm:
    timeouts:
      connect: 120s
  nanny:
    pre-spawn-environ:
      # Keep the memory that one sheet frees for the next.
      MALLOC_TRIM_THRESHOLD_: 536870912
      MALLOC_MMAP_THRESHOLD_: 134217728

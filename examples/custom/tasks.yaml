metrics:
  counters:
    - name: tasks_started_total
      help: Processes and threads that were started.
      labels:
        - name: cgroup
          decoders:
            - name: uint
            - name: workload
        - name: kind
          decoders:
            - name: uint
            - name: static_map
              static_map:
                0: process
                1: thread

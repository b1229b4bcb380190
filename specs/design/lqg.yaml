robustkit: 1
name: LQG with integral action, for a plant given as a transfer function

plant: 1/((s + 1)*(0.2*s + 1))
controller:
  design: lqg
  Q: diag(1, 4)                   # the output and its integral, since the plant names no states
  R: 0.1
  process_noise: 100              # enters with the input
  measurement_noise: 0.01
  integral: true

requirements:
  offset: {check: steady_state_error, max: 0}
  disk: {check: disk_margin, min: 0.5}      # LQG guarantees no margin, so ask for one

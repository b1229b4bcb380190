robustkit: 1
name: With a delay T the poles solve z^2 + (0.6 - 1.6 T) z + 1.6 T = 0, so the margin is 0.625
sample_time: 1
plant: 1/s
controller: 1.6
requirements:
  row: {check: delay_margin, min: 0.5}

robustkit: 1
name: The loop gain is about 2 at z = -1, so one sample of delay gives a pole near z = -2
sample_time: 0.02
plant: (s + 3)/(s + 1)
controller: 2 + 1/s
requirements:
  row: {check: delay_margin, min: 0.1}

robustkit: 1
name: mu is a fifth of the peak of T, which is 4/3
sample_time: 0.02
plant: 1/(s - 1)
controller: 4
uncertainty:
  spread: {kind: additive, weight: 0.2*plant}
requirements:
  row: {check: robust_stability}

robustkit: 1
name: The expression drops the pole at 2, and a note must say so
sample_time: 0.1
discretize: matched
systems:
  G: 1/(s - 2)
  K: (s - 2)/(s + 3)
plant: 1/(s + 2)
controller: G*K
requirements:
  row: {check: nominal_stability}

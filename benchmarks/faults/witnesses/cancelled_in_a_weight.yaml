robustkit: 1
name: The weight drops the pole at 2, and a note must say so
systems:
  G: 1/(s - 2)
  K: (s - 2)/(s + 3)
plant: 1/(s + 2)
controller: 1
uncertainty:
  spread: {kind: additive, weight: 0.1*G*K}
requirements:
  row: {check: robust_stability}

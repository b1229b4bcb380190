robustkit: 1
name: The expression drops the pole at 2, and a note must say so
systems:
  G: {A: 2, B: 1, C: 1}
  K: (s - 2)/(s + 3)
plant: exp(-0.2*s)*G*K
controller: 0.5
requirements:
  row: {check: nominal_stability}

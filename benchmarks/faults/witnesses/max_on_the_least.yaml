robustkit: 1
name: The poles solve s^2 + 4 s + k = 0, so the damping 2/sqrt(k) reaches 0.894
parameters:
  k: {nominal: 8, range: [5, 10]}
plant: k/(s*(s + 4))
controller: 1
requirements:
  row: {check: damping, max: 0.8, worst_case: true}

robustkit: 1
name: Unless a = ±b, the loop has a mode that decays at about 0.1 a second
parameters:
  a: {nominal: 0, range: [-1, 1]}
  b: {nominal: 0, range: [-1, 1]}
plant: 1/(s + 4) + 0.02*(a^2 - b^2)/(s^2 + 0.2*s + 4)
controller: 1
requirements:
  row: {check: decay_rate, min: 2, worst_case: true, tolerance: 0.1}

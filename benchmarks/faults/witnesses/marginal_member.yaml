robustkit: 1
name: The pole is at -(a + 2), which is 0 at the end of the range
parameters:
  a: {nominal: 2, range: [-2, 6]}
plant: 1/(s + a)
controller: 2
requirements:
  row: {check: robust_performance, of: CS, weight: 0.25*s/(s + 20)}

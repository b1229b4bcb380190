robustkit: 1
name: At 2 rad/s the gain of T is k/|k - 4 + 8j|, which falls to 0.62
parameters:
  k: {nominal: 8, range: [5, 10]}
plant: k/(s*(s + 4))
controller: 1
requirements:
  row: {check: nominal_performance, of: T, band: [2, 2], min: 0.8, worst_case: true}

robustkit: 1
name: With a gain on each side of the lag, square waves near 50 rad/s destabilise the loop
sample_time: 0.005
parameters:
  k1: {nominal: 1, plus_minus: 0.5, time_varying: true}
  k2: {nominal: 1, plus_minus: 0.5, time_varying: true}
systems:
  A: 1/(s + 1)
  G: 2500/(s^2 + 2*s + 2500)
plant: k2*G*k1*A
controller: 0.6
requirements:
  row: {check: robust_stability, tolerance: 0.05}

robustkit: 1
name: With a gain on each side of the lag, square waves near 50 rad/s destabilise the loop
parameters:
  k1: {nominal: 1, plus_minus: 0.5, time_varying: true}
  k2: {nominal: 1, plus_minus: 0.5, time_varying: true}
systems:
  G: 2500/(s^2 + 2*s + 2500)
signals:
  u: 0.6*(r - y)
  v: k1*u/(s + 1)
  w: k2*v
  y: G*w
requirements:
  row: {check: robust_stability, tolerance: 0.05}

robustkit: 1
name: A saturating actuator as a time-varying gain
description: >
  While the command stays within four times the limit, sat(u) = gain(t) u with gain(t) from 0.25 to 1.
  A proof with constant scalings covers every such gain, however fast it changes: the circle criterion.

parameters:
  gain: {nominal: 0.625, range: [0.25, 1], time_varying: true}

plant: 2/((s + 1)*(0.5*s + 1)) * gain
controller: 1.5 + 0.5/s

requirements:
  RS: {check: robust_stability}

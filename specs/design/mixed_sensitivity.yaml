robustkit: 1
name: H-infinity design, verified against its own weights

systems:
  wP: (s/2 + 1)/(s + 0.001)       # a bandwidth of 1 rad/s, and a peak of S under 2
  wI: (s + 2)/(0.1*s + 10)

plant: 5/((s + 1)*(s + 2))
controller:
  design: mixed_sensitivity
  weights: {S: wP, CS: 0.1, T: wI}
uncertainty:
  drive: {kind: input_multiplicative, weight: wI}

requirements:
  cost: {check: nominal_performance, of: {S: wP, CS: 0.1, T: wI}}
  RS: {check: robust_stability}

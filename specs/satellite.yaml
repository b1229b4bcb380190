# Model: Skogestad and Postlethwaite, Multivariable Feedback Control.
robustkit: 1
name: Spinning satellite
description: >
  Each loop alone tolerates any gain increase, but opposite errors of 10 % in the two thrusters destabilise it.
  RS fails on purpose. One error common to both (structure: scalar) passes.

plant:
  A: [0 10; -10 0]
  B: eye(2)
  C: [1 10; -10 1]
controller: eye(2)

uncertainty:
  thrusters: {kind: input_multiplicative, weight: 0.2, structure: diagonal}

requirements:
  NS: {check: nominal_stability}
  RS: {check: robust_stability}

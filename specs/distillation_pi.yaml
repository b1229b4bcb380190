# The column and actuator error of distillation.yaml. Time is in minutes.
robustkit: 1
name: Distillation column, two PI loops
description: Diagonal control is slower in the plant's weak direction, but keeps its performance.

systems:
  G0: [[87.8, -86.4], [108.2, -109.6]]
  wP: (s/4 + 0.006)/s

plant: G0 / (75*s + 1)
controller: 0.006 * (75*s + 1)/s * diag(1, -1)

uncertainty:
  actuators: {kind: input_multiplicative, weight: (s + 0.2)/(0.5*s + 1), structure: diagonal}

requirements:
  NS: {check: nominal_stability}
  NP: {check: nominal_performance, of: S, weight: wP}
  RS: {check: robust_stability}
  RP: {check: robust_performance, of: S, weight: wP}
  peaks: {check: gang_of_four, max: {S: 6 dB, T: 1.25, PS: 2.5, CS: 1}}

# Model and weights: Skogestad and Postlethwaite, Multivariable Feedback Control.
# Time is in minutes, so frequencies are in rad/min although reports write rad/s.
robustkit: 1
name: Distillation column, inverse-based control
description: >
  Decoupling looks perfect on paper and is robustly stable, yet 20 % actuator error ruins its performance.
  RP fails on purpose; distillation_pi.yaml has a design that holds.

systems:
  G0: [[87.8, -86.4], [108.2, -109.6]]
  wP: (s/2 + 0.05)/s

plant: G0 / (75*s + 1)
controller: 0.7/s * (75*s + 1) * inv(G0)

uncertainty:
  actuators: {kind: input_multiplicative, weight: (s + 0.2)/(0.5*s + 1), structure: diagonal}

requirements:
  NS: {check: nominal_stability}
  NP: {check: nominal_performance, of: S, weight: wP}
  RS: {check: robust_stability}
  RP: {check: robust_performance, of: S, weight: wP}

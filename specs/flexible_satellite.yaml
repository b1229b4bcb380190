robustkit: 1
name: Satellite with two flexible solar arrays that turn
description: Roll and yaw of a hub, for every angle of the arrays and a bending frequency that is known to 20 %.

# The hub and the controller are made up for this example. Each array is a uniform cantilever of 40 kg and 6 m, whose
# root is 1 m from the centre of mass. Its numbers follow from the Euler-Bernoulli beam, with βL = 1.8751 and 4.6941:
#   the second frequency is (4.6941/1.8751)² times the first;
#   a mode takes part in a rotation with √m (2σ/βL · 1 m + 2/(βL)² · 6 m), where σ = 0.7341 and 1.0185.
parameters:
  Jx: {nominal: 300, percent: 15}
  Jz: {nominal: 350, percent: 15}
  w: {nominal: 2.5, percent: 20}    # the first bending frequency of an array
  angle: {nominal: 0, range: [-60 deg, 60 deg]}
  w2: 6.267*w

systems:
  share: "[26.54; 6.189]"
  modes: diag(s^2/(s^2 + 0.01*w*s + w^2), s^2/(s^2 + 0.01*w2*s + w2^2))
  array: diag(760 - share'*modes*share, 770)    # torque over angular acceleration: out of its plane, and in it
  R: "[cos(angle), -sin(angle); sin(angle), cos(angle)]"
  wheels: 60/(s + 60)

inputs: [d]
signals:
  arrays: 2*R*array*R'*acceleration
  acceleration: diag(1/Jx, 1/Jz)*(torque - arrays)
  attitude: 1/s^2*acceleration
  torque: d - wheels*(160 + 800*s/(0.02*s + 1))*attitude

requirements:
  NS: {check: nominal_stability}
  RS: {check: robust_stability, tolerance: 0.05}
  peak: {check: worst_case_gain, from: d, to: torque, max: 3 dB, tolerance: 0.02}

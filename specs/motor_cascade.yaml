robustkit: 1
name: Servo with position, speed and current loops
description: A cascade as a diagram, with a hot or cold winding and an unknown load inertia.

parameters:
  R: {nominal: 1.2, range: [0.9, 1.8]}    # ohm
  La: {nominal: 4e-3, percent: 15}        # henry
  J: {nominal: 2e-3, range: [1.5e-3, 4e-3]}   # kg m^2
  kt: 0.3                                 # N m/A, and V s/rad

systems:
  current_pi: 8*(1 + 300/s)
  speed_pi: 1.6*(1 + 30/s)

inputs: [angle_ref, load]
signals:
  speed_ref: 25*(angle_ref - angle)
  current_ref: speed_pi * (speed_ref - speed)
  voltage: current_pi * (current_ref - current)
  current: 1/(La*s + R) * (voltage - kt*speed)
  speed: 1/(J*s) * (kt*current - load)
  angle: speed/s

requirements:
  NS: {check: nominal_stability}
  RS: {check: robust_stability}
  tracking: {check: worst_case_gain, from: angle_ref, to: angle, max: 1 dB}
  stiffness: {check: worst_case_gain, from: load, to: angle, max: 0.05, description: rad per N m}

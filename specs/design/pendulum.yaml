robustkit: 1
name: Pendulum held at 120 degrees, from its state equations

parameters:
  m: {nominal: 1, percent: 20}
  l: 0.5

plant:
  states:
    angle: rate
    rate: (torque - m*9.81*l*sin(angle) - 0.1*rate)/(m*l^2)
  inputs: [torque]
  operating_point: {angle: 120 deg}     # the rate and the torque are solved for, and the torque follows m
controller: {design: lqr, Q: "diag(10, 1)", R: 1}

requirements:
  RS: {check: robust_stability}
  basin: {check: region_of_attraction, min: 1}    # of the nonlinear closed loop

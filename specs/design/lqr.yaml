robustkit: 1
name: LQR designed for the nominal mass, and verified for all of them

parameters:
  m: {nominal: 2, percent: 30}

plant:                            # with no C, both states are measured
  A: [[0, 1], [-4/m, -0.2/m]]
  B: [[0], [1/m]]
controller:
  design: lqr
  Q: diag(100, 1)
  R: 0.1

requirements:
  PM: {check: phase_margin, min: 60 deg}    # which state feedback by LQR guarantees
  damping: {check: damping, min: 0.5, worst_case: true}

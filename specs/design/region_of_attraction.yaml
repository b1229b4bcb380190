robustkit: 1
name: Van der Pol oscillator in reverse time, whose limit cycle bounds the basin

plant:
  states:
    x1: -x2
    x2: x1 + (x1^2 - 1)*x2
  operating_point: {x1: 0, x2: 0}

requirements:
  basin: {check: region_of_attraction, min: 2.25}     # V is that of the linearisation
  tuned: {check: region_of_attraction, lyapunov: 1.4*x1^2 - 0.85*x1*x2 + x2^2, min: 2}

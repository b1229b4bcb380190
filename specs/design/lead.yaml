robustkit: 1
name: Phase lead for a double integrator

plant: 1/s^2
controller: {design: lead, phase: 50 deg, frequency: 2, gain: 1.456}   # the gain puts the crossover at 2 rad/s

requirements:
  PM: {check: phase_margin, min: 49 deg}

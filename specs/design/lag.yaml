robustkit: 1
name: Phase lag that buys accuracy at low frequency

plant: 1/((s + 1)*(0.5*s + 1))
controller: {design: lag, phase: 55 deg, frequency: 0.05, gain: 30}

requirements:
  offset: {check: steady_state_error, max: 0.04}
  PM: {check: phase_margin, min: 60 deg}

robustkit: 1
name: Heat exchanger with an uncertain transport delay
description: A requirements list as a process engineer writes it, held over the whole range of flow.

parameters:
  gain: {nominal: 1, percent: 15}
  delay: {nominal: 2 s, range: [1.5 s, 2.5 s]}

plant: gain * exp(-delay*s)/(5*s + 1)
controller: 0.9*(1 + 1/(5*s))

requirements:
  GM: {check: gain_margin, min: 6 dB, worst_case: true}
  PM: {check: phase_margin, min: 45 deg, worst_case: true}
  overshoot: {check: overshoot, max: 10 %, worst_case: search}
  settling: {check: settling_time, max: 20 s}
  offset: {check: steady_state_error, max: 0}

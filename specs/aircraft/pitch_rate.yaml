robustkit: 1
name: Gain-scheduled pitch-rate loop
description: >
  The gains follow the dynamic pressure, so one controller covers 210 flight conditions.
  The damping requirement fails on purpose, in the fastest and highest of them.
extends: airframe.yaml

parameters:
  kp: 7/(1.2*moment)

controller: kp*(1 + 3/s)

sweep:
  V: {from: 90, to: 230, points: 15}
  h: {from: 0, to: 9750, points: 14}

requirements:
  RS: {check: robust_stability}
  PM: {check: phase_margin, min: 45 deg}
  Ms: {check: worst_case_gain, of: S, max: 6 dB}
  damping: {check: damping, min: 0.76}

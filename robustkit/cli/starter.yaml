robustkit: 1                     # the format version; it marks this file as a spec
name: Speed loop
description: A motor with an uncertain load, under PI control. Put your own design in its place.

parameters:
  kt: 0.5                                # a constant
  J: {nominal: 0.01, percent: 20}        # uncertain: give percent, plus_minus or range
  b: {nominal: 0.1, range: [0.05, 0.2]}

systems:                         # named models, for use in any expression
  wP: (s/2 + 5)/s                # asks for integral action, 5 rad/s of bandwidth and a peak of S below 2

# A model may also be {num: ..., den: ...}, {A: ..., B: ..., C: ..., D: ...} or {file: plant.mat}.
plant: kt/(J*s + b)
controller: pid(0.5, 5)          # negative feedback: u = controller (r - y)

uncertainty:
  lag:                           # dynamics left out: 10 % at low frequency, 100 % near 200 rad/s
    kind: input_multiplicative
    weight: (s/200 + 0.1)/(s/400 + 1)

# Uncomment to check everything at several operating points.
# sweep:
#   kt: [0.4, 0.5, 0.6]

requirements:                    # an id of your choice, then one check
  stable: {check: nominal_stability}
  robust: {check: robust_stability}
  tracking: {check: robust_performance, of: S, weight: wP}
  phase: {check: phase_margin, min: 45 deg}
  overshoot: {check: overshoot, max: 10 %}

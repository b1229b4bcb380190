robustkit: 1
name: Chain of ten masses
description: >
  Ten masses joined by springs and dampers, the first tied to a wall. Every mass and every spring is
  uncertain. A force on the last mass controls its position.

parameters:
  m1: {nominal: 1, percent: 10}
  m2: {nominal: 1, percent: 10}
  m3: {nominal: 1, percent: 10}
  m4: {nominal: 1, percent: 10}
  m5: {nominal: 1, percent: 10}
  m6: {nominal: 1, percent: 10}
  m7: {nominal: 1, percent: 10}
  m8: {nominal: 1, percent: 10}
  m9: {nominal: 1, percent: 10}
  m10: {nominal: 1, percent: 10}
  k1: {nominal: 100, percent: 10}
  k2: {nominal: 100, percent: 10}
  k3: {nominal: 100, percent: 10}
  k4: {nominal: 100, percent: 10}
  k5: {nominal: 100, percent: 10}
  k6: {nominal: 100, percent: 10}
  k7: {nominal: 100, percent: 10}
  k8: {nominal: 100, percent: 10}
  k9: {nominal: 100, percent: 10}
  k10: {nominal: 100, percent: 10}
  c: 1

inputs: [r]
signals:
  force: pid(40, 10, 20, 0.01) * (r - x10)
  f1: (k1 + c*s) * x1
  f2: (k2 + c*s) * (x2 - x1)
  f3: (k3 + c*s) * (x3 - x2)
  f4: (k4 + c*s) * (x4 - x3)
  f5: (k5 + c*s) * (x5 - x4)
  f6: (k6 + c*s) * (x6 - x5)
  f7: (k7 + c*s) * (x7 - x6)
  f8: (k8 + c*s) * (x8 - x7)
  f9: (k9 + c*s) * (x9 - x8)
  f10: (k10 + c*s) * (x10 - x9)
  x1: 1/(m1*s^2) * (f2 - f1)
  x2: 1/(m2*s^2) * (f3 - f2)
  x3: 1/(m3*s^2) * (f4 - f3)
  x4: 1/(m4*s^2) * (f5 - f4)
  x5: 1/(m5*s^2) * (f6 - f5)
  x6: 1/(m6*s^2) * (f7 - f6)
  x7: 1/(m7*s^2) * (f8 - f7)
  x8: 1/(m8*s^2) * (f9 - f8)
  x9: 1/(m9*s^2) * (f10 - f9)
  x10: 1/(m10*s^2) * (force - f10)

requirements:
  NS: {check: nominal_stability}
  RS: {check: robust_stability, tolerance: 0.01}
  tracking: {check: worst_case_gain, from: r, to: x10, max: 1.5, tolerance: 0.01}

robustkit: 1
name: Positioning stage
parameters:
  m: {nominal: 3, percent: 20}
plant: 0.4/(m*s^2 + 0.1*s)
controller: pid(12, 2, 14, 0.02)
uncertainty:
  drive: {kind: input_multiplicative, weight: (s + 2)/(0.5*s + 20)}
requirements:
  NS: {check: nominal_stability}
  RS: {check: robust_stability}
  peak: {check: worst_case_gain, of: T, max: 3 dB}

robustkit: 1
name: The data are of 1/(s - 1). The poles solve s^2 + (3 k - 0.95) s + 0.3 k - 0.05 = 0, so the margin is 3/0.95
plant: {file: unstable_lag.csv}
controller: 3*(s + 0.1)/(s + 0.05)
assume_stable: true
requirements:
  row: {check: gain_margin, min: 3.1}

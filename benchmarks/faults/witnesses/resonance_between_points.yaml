robustkit: 1
name: The data are of 1/(s + 1), and the controller resonates at 29.9 rad/s, where CS is about 12
plant: {file: lag.csv}
controller: 1 + 0.125*s/(s^2 + 0.01*s + 29.9^2)
requirements:
  row: {check: nominal_performance, of: CS, max: 2}

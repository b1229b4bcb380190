robustkit: 1
name: The data are of 1/(s + 1), and the controller resonates at 1000 rad/s, where CS is about 11
plant: {file: lag.csv}
controller: 1 + 200*s/(s^2 + 20*s + 1000^2)
requirements:
  row: {check: nominal_performance, of: CS, max: 2}

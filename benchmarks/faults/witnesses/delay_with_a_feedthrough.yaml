robustkit: 1
name: Any delay makes the feedthrough a sample late, and then the poles nearly solve z^2 - z + 1.1 = 0
sample_time: 1
plant: 1 + 0.001/(s + 1)
controller: 1.1/(z - 1)
requirements:
  row: {check: delay_margin, min: 0.5}

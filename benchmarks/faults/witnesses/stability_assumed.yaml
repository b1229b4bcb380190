robustkit: 1
name: The data are of 1/(s + 1)^3 and end below the crossover. Its loop is unstable for gains above 8
plant: {file: three_lags.csv}
controller: 45
requirements:
  row: {check: nominal_performance, of: S, band: [0.02, 0.5], max: 0.1}

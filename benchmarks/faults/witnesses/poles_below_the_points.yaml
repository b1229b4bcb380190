robustkit: 1
name: The data are of 1/s^2, and the integrator has the wrong sign, so the loop has a pole near +0.97
plant: {file: mass.csv}
controller: pid(2500, -2500, 90, 0.001)
requirements:
  row: {check: nominal_stability}

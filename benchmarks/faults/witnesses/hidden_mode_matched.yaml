robustkit: 1
name: The controller's mode at 1 is not driven, so the loop has a pole at z = exp(0.1)
sample_time: 0.1
discretize: matched
plant: 1/(s + 2)
controller: {A: "[1 0; 0 -1]", B: "[0; 1]", C: "[1 1]"}
requirements:
  row: {check: nominal_stability}

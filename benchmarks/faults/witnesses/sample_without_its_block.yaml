robustkit: 1
name: Any block whose gain at zero is below -1/9 makes the loop unstable, and nearly half are such
plant:
  states: {x: x + x^3 + u}
  inputs: [u]
  operating_point: {x: 0}
controller: 3
uncertainty:
  drive: {kind: input_multiplicative, weight: 6}
requirements:
  basin: {check: region_of_attraction, lyapunov: x^2, min: 1, tolerance: 0.1}
  row: {check: probability, that: basin, min: 90 %, samples: 60}

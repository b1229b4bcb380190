robustkit: 1
name: Internal model control of a plant with an inverse response

parameters:
  k: {nominal: 2, percent: 20}

plant: k*(1 - s)/((1 + s)*(4*s + 1))
controller:
  design: imc
  Q: (4*s + 1)/(k*(3*s + 1))      # inverts all but the unstable zero. In a recipe, k is its nominal value

requirements:
  offset: {check: steady_state_error, max: 0}
  RS: {check: robust_stability}

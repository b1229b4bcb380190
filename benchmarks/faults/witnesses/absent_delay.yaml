robustkit: 1
name: The term has a gain of at most 0.2 and S is at most 1, so M is far below 1
parameters:
  a: {nominal: 0, range: [0, 0.2]}
plant: 1/(s + 1) - a*exp(-2*s)*s/(s^2 + s + 9)
controller: 1
requirements:
  row: {check: small_gain}

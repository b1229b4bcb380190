robustkit: 1
name: The resonance of X aliases to 3.2 rad/s, and the loop with X in place of G is unstable
sample_time: 0.1
systems:
  G: 1/(s + 1)
  X: 1/(s + 1)*66^2/(s^2 + 0.08*s + 66^2)
plant: G
controller: 3/(0.1*s + 1)^3
uncertainty:
  flex: {kind: additive, applies_to: G, cover: [X], order: 2}
requirements:
  row: {check: robust_stability}

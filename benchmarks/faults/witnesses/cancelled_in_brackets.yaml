robustkit: 1
name: Nothing cancels between two named systems in series, so the pole at 2 stays
systems:
  G: 1/(s - 2)
  K: (s - 2)/(s + 3)
signals:
  e: r - y
  y: (G*K)*e
requirements:
  row: {check: nominal_stability}

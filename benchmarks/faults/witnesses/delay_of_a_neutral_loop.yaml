robustkit: 1
name: The gain at high frequency is at least 2.1, so any added delay destabilises the loop
plant: 1 + 0.3*exp(-s)
controller: 3 + 1/s
requirements:
  row: {check: delay_margin, min: 0.5}

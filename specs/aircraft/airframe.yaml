# A model for other specs to extend. The coefficients are invented, and typical of a small jet.
robustkit: 1
name: Short-period pitch dynamics of a small jet

parameters:
  V: 150                                  # true airspeed, m/s
  h: 3000                                 # altitude, m
  rho: 1.225*(1 - 2.2558e-5*h)^4.2559     # standard atmosphere, kg/m^3
  qbar: rho*V^2/2                         # dynamic pressure, Pa
  mass: 6000                              # kg
  Iyy: 26000                              # kg m^2
  area: 22                                # m^2
  chord: 2.1                              # m
  CLa: 5.2
  Cmq: -15
  Cma: {nominal: -0.6, percent: 40}       # moves with the centre of gravity
  Cmde: {nominal: 1.2, percent: 20}
  moment: qbar*area*chord/Iyy

systems:
  airframe:                               # states: angle of attack, pitch rate
    A: [[-qbar*area*CLa/(mass*V), 1], [moment*Cma, moment*Cmq*chord/(2*V)]]
    B: [[0], [moment*Cmde]]
    C: [[0, 1]]
  actuator: 40/(s + 40)

plant: airframe * actuator

uncertainty:
  flexing: {kind: input_multiplicative, weight: (s/40 + 0.1)/(s/100 + 1)}

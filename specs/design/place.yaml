robustkit: 1
name: Position servo by pole placement, with an observer and integral action

plant:
  A: [0 1; 0 -1]
  B: [0; 2]
  C: [1 0]
controller:
  design: place
  poles: [-2+2j, -2-2j, -3]       # two states and one integrator
  observer_poles: [-10, -10]      # poles may repeat
  integral: true

requirements:
  decay: {check: decay_rate, min: 2}
  ramp: {check: steady_state_error, input: ramp, max: 0}

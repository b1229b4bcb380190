robustkit: 1
name: Deadbeat control of a sampled double integrator

sample_time: 0.5
plant: {A: "[0 1; 0 0]", B: "[0; 1]", discrete: false}   # held; with no C, both states are measured
controller: {design: place, poles: [0, 0]}               # in z

requirements:
  settle: {check: settling_time, from: r(1), to: y(1), max: 1}   # two samples

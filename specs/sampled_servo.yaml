robustkit: 1
name: Servo under a lead controller sampled at 50 Hz

sample_time: 20 ms
discretize: tustin

parameters:
  k: {nominal: 10, percent: 25}

plant: k/(s*(s + 2)) * exp(-0.005*s)    # 5 ms of computing time
controller: 4*(s + 2.5)/(s + 10)

requirements:
  RS: {check: robust_stability}
  GM: {check: gain_margin, min: 6 dB}
  PM: {check: phase_margin, min: 45 deg, worst_case: true}
  overshoot: {check: overshoot, max: 15 %}
  bandwidth: {check: bandwidth, min: 0.5 Hz}

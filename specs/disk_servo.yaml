# Plant numbers: the hard disk drive of Gu, Petkov and Konstantinov, Robust Control Design with MATLAB.
# To keep the run short, the damping ratios and the pivot's mode are taken as known. The controller is not the book's.
robustkit: 1
name: Track-following servo of a hard disk, sampled at 36 kHz
description: >
  A voice coil swings an arm whose three resonances differ from drive to drive. The highest reaches 10 kHz, over half
  the Nyquist frequency, where a continuous model with a delay for the hold is no longer a safe stand-in.

sample_time: 1/36000                      # the plant is held, and the controller emulated by Tustin's rule

parameters:
  J: {nominal: 6.3857e-6, percent: 10}    # the arm's inertia, kg m²
  Kt: {nominal: 0.09183, percent: 10}     # torque constant, N m/A
  Ky: {nominal: 1.2, percent: 5}          # position sensor, V a track
  # These act between states, so the hold is not rational in them. Its remainder is inside each bracket.
  w2: {nominal: 2*pi*2200, percent: 12}
  w3: {nominal: 2*pi*6400, percent: 8}
  w4: {nominal: 2*pi*8800, percent: 15}
  w1: 2*pi*50

systems:
  pivot: 0.006*w1^2/(s^2 + 2*0.3*w1*s + w1^2)
  H2: (0.013*w2^2 - 0.0018*w2*s)/(s^2 + 2*0.024*w2*s + w2^2)
  H3: (0.723*w3^2 - 0.0015*w3*s)/(s^2 + 2*0.129*w3*s + w3^2)
  H4: (0.235*w4^2 - 0.0263*w4*s)/(s^2 + 2*0.173*w4*s + w4^2)
  arm: Kt*(pivot + H2 + H3 + H4)/(J*s)    # from the coil's current to the arm's speed
  motor: 1/((0.001*s + 10.2)/arm + 0.09183)   # from its voltage, through L s + R, with the back EMF fed back

plant: Ky*50800/s*10*motor                # 50,800 tracks a radian, and an amplifier's gain of 10
controller: 0.002*(s/600 + 1)/(s/12000 + 1)   # a lead, with no notch: the resonances are gain-stabilised

requirements:
  NS: {check: nominal_stability}
  GM: {check: gain_margin, min: 6 dB}
  PM: {check: phase_margin, min: 35 deg}
  # A finite worst-case gain also proves that every drive is stable. The nominal peak is lower: see the row's message.
  peak: {check: worst_case_gain, of: S, max: 6 dB, tolerance: 0.03}

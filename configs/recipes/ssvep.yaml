description: Steady-state visual responses, with a resonator at each frequency and its harmonic.
paradigm: ssvep
trial_s: [2, 4]
filters:
  # A first-order band 0.3 Hz wide rings for about a second, which adds to the window's lag.
  order: 1
  notch_hz: [50, 60]
ssvep:
  harmonics: 2
  width_hz: 0.3
classifier:
  kind: tangent

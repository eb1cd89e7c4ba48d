description: Steady-state visual responses, with a narrow band at each stimulus frequency.
paradigm: ssvep
trial_s: [2, 4]
classifier:
  kind: tangent

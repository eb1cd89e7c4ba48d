description: Event-related potentials, with one prediction for each marker.
paradigm: p300
trial_s: [0, 0.8]
window_s: 0.8
filters:
  bands: [[1, 20]]
reduction:
  method: xdawn
  size: 4
classifier:
  kind: tangent
  penalty: 10

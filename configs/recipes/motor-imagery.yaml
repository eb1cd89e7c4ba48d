description: An SPDNet for imagined movement that learns from a few dozen trials.
window_s: 1.5
filters:
  bands: [[8, 30]]
  notch_hz: [50, 60]
classifier:
  kind: spdnet
  sizes: [32]
  # The hand areas lie between these sites.
  focus: [C3, C4, CP3, CP4]
  symmetric: 0.5

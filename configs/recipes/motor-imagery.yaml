description: The default for motor imagery.
window_s: 2.0
hop_s: 0.04
filters:
  bands: [[8, 30]]
covariance:
  estimator: oas
classifier:
  kind: spdnet
  sizes: [32]

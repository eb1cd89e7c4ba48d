description: Covariance or connectivity matrices with no stream, as from fMRI.
paradigm: matrices
filters:
  bands: []
covariance:
  correlation: true
  estimator: fixed
  shrinkage: 0.1
classifier:
  kind: tangent

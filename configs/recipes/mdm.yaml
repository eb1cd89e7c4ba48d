description: Minimum distance to the Riemannian mean of each class.
classifier:
  kind: mdm
  metric: affine-invariant
evidence:
  false_per_min: 1

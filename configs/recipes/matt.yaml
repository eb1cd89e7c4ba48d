description: Attention between the covariances of parts of the window. Needs the zoo extra.
hop_s: 0.1
reduction:
  method: pca
  size: 24
classifier:
  kind: zoo
  network:
    architecture: matt
evidence:
  false_per_min: 1

description: Learned wavelets, with a covariance for each. Needs the zoo extra.
hop_s: 0.1
reduction:
  method: pca
  size: 16
classifier:
  kind: zoo
  network:
    architecture: green
evidence:
  false_per_min: 1

description: A BiMap for each band and each half of the window. Needs the zoo extra.
hop_s: 0.1
filters:
  bands: [[8, 13], [13, 20], [20, 30]]
reduction:
  method: pca
  size: 16
classifier:
  kind: zoo
  network:
    architecture: tensorcspnet
evidence:
  false_per_min: 1

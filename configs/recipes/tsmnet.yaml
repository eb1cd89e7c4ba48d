description: Learned temporal and spatial filters, then an SPD batch norm. Needs the zoo extra.
hop_s: 0.1
reduction:
  method: pca
  size: 24
classifier:
  kind: zoo
  network:
    architecture: tsmnet
evidence:
  false_per_min: 1

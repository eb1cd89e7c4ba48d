description: Learned filters for each channel, then an SPDNet. Needs the zoo extra.
hop_s: 0.1
reduction:
  method: pca
  size: 16
classifier:
  kind: zoo
  network:
    architecture: eegspdnet
evidence:
  false_per_min: 1

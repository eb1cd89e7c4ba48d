description: An SPDNet on delayed copies of the signal. Needs the zoo extra.
hop_s: 0.1
reduction:
  method: pca
  size: 16
classifier:
  kind: zoo
  network:
    architecture: phasespdnet
evidence:
  false_per_min: 1

description: Logistic regression in the tangent space at the reference.
classifier:
  kind: tangent
evidence:
  false_per_min: 1

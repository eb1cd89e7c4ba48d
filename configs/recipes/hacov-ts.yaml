description: Tangent-space logistic regression on the Hilbert-augmented covariance.
covariance:
  analytic: hacov
classifier:
  kind: tangent
evidence:
  false_per_min: 1

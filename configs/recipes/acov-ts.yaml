description: Tangent-space logistic regression on the complex analytic covariance.
covariance:
  analytic: acov
classifier:
  kind: tangent
evidence:
  false_per_min: 1

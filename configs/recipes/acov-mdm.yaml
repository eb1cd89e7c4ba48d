description: Minimum distance to mean on the complex analytic covariance, which sees who leads.
covariance:
  analytic: acov
classifier:
  kind: mdm
evidence:
  false_per_min: 1

description: Minimum distance to mean on the Hilbert-augmented covariance, which sees who leads.
covariance:
  analytic: hacov
classifier:
  kind: mdm
evidence:
  false_per_min: 1

description: Minimum distance to mean on the Hilbert-augmented covariance, which sees who leads.
covariance:
  analytic: hacov
classifier:
  kind: mdm

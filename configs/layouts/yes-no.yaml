description: Yes and no. Each flickers with its own code.
paradigm: cvep
targets:
  - {label: 'yes', at: [1, 1]}
  - {label: 'no', at: [1, 3]}

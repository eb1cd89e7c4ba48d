description: Four arrows. Each flickers with its own code.
paradigm: cvep
targets:
  - {label: up, shows: ↑, at: [1, 2]}
  - {label: left, shows: ←, at: [2, 1]}
  - {label: right, shows: →, at: [2, 3]}
  - {label: down, shows: ↓, at: [3, 2]}

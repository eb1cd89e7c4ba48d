description: Four arrows that flicker all the time, each at its own frequency.
paradigm: ssvep
# Above the alpha band, and none is a harmonic of another.
targets:
  - {label: up, hz: 13, shows: ↑, at: [1, 2]}
  - {label: left, hz: 14.4, shows: ←, at: [2, 1]}
  - {label: right, hz: 15.8, shows: →, at: [2, 3]}
  - {label: down, hz: 17.2, shows: ↓, at: [3, 2]}

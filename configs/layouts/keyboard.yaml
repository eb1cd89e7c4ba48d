description: Letters, space and delete. Each key flickers with its own code.
paradigm: cvep
columns: 7
targets:
  - {label: a}
  - {label: b}
  - {label: c}
  - {label: d}
  - {label: e}
  - {label: f}
  - {label: g}
  - {label: h}
  - {label: i}
  - {label: j}
  - {label: k}
  - {label: l}
  - {label: m}
  - {label: n}
  - {label: o}
  - {label: p}
  - {label: q}
  - {label: r}
  - {label: s}
  - {label: t}
  - {label: u}
  - {label: v}
  - {label: w}
  - {label: x}
  - {label: y}
  - {label: z}
  - {label: space}
  - {label: delete}

description: Letters, space and delete. Rows and columns flash, which is slower and flickers less.
paradigm: p300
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

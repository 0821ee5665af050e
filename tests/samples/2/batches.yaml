problems: "classic:f17"
runs: 6
budget: 200
solvers:
  mix: {algorithms: [mla, smo], interval: 100}

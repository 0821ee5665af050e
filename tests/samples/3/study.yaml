name: sample
problems: ["classic:f17", "engineering:spring"]
budget: 600
solvers:
  mix: {keep_evaluations: true, algorithms: [mla, smo], interval: 200}
  portfolio: {interval: 200}

name: demo
description: "The four paper algorithms alone and as one archipelago, beside the default portfolio, on six CEC functions."
problems: ["cec2014:f1", "cec2014:f4", "cec2014:f9", "cec2017:f10", "cec2017:f15", "cec2017:f24"]
dims: [10]
runs: 5
budget: 100000
seed: 1
solvers:
  mla: {algorithms: [mla]}
  mlo: {algorithms: [mlo]}
  gbuo: {algorithms: [gbuo]}
  smo: {algorithms: [smo]}
  archipelago: {algorithms: [mla, mlo, gbuo, smo], topology: ring}
  portfolio: {}

name: mla-sensitivity
description: "The MLA paper's Tables 5 and 6: the effect of the iterations and of the population."
problems: [classic]
dims: [30]
runs: 20
iterations: 1000
seed: 1
solvers:
  length:
    algorithms: [mla]
    iterations: [100, 500, 800, 1000]
  size:
    algorithms: [{name: mla, population: [20, 30, 50, 80]}]

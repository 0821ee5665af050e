# islands run examples/study.yaml
name: own-and-bundled
problems: [beam.py:cost, "engineering:spring", "cec2017:f5"]
dims: [10]
runs: 4
budget: 2000
solvers:
  portfolio: {}
  particles:
    algorithms: [{name: own_algorithm.py:Particles, inertia: [0.5, 0.7]}]

# Sizes a low-pass filter with ngspice: islands solve examples/filter/design.yaml --workers 4
name: filter
command: ngspice -b filter.cir
templates: [filter.cir]
timeout: 20

variables:  # nanofarads and microhenries
  c1: {real: [1, 15], log: true}
  l2: {real: [2, 30], log: true}
  c3: {real: [1, 15], log: true}
  l4: {real: [2, 30], log: true}
  c5: {real: [1, 15], log: true}

outputs:  # decibels
  highest: ^highest
  lowest: ^lowest
  stopband: ^stopband

minimize: stopband
requirements:
  ripple: highest - lowest <= 0.5
  loss: lowest >= -1
  coils: l2 + l4 <= 20

budget: 200
seed: 1

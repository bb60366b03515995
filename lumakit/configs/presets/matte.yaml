# Dull, with the shine taken off.
material:
  gloss: 0
  shading: 0.9
  passes:
    - {layer: shading, amplitude: high, sign: positive, gain: 0.4}

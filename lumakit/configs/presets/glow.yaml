# Lit from within.
material:
  shading: 0.85
  lightness: 1.05
  passes:
    - {frequency: low, amplitude: high, sign: positive, gain: 2.6}
    - {frequency: high, amplitude: low, gain: 0.7}

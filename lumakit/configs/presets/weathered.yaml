# Aged and worn: deeper creases, blotches and faded colour.
material:
  saturation: 0.75
  gloss: 0.4
  passes:
    - {frequency: high, amplitude: low, gain: 2.4}
    - {sign: negative, gain: 1.6}

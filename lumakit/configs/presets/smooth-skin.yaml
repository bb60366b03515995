# Evens out pores and fine lines, and keeps eyes and hair.
material:
  gloss: 0.7
  passes:
    - {frequency: high, amplitude: low, gain: 0.3}

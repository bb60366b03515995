# Thick strokes of paint.
stylize:
  style: oil
photo3d:
  style: oil

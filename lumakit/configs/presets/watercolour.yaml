# Washes on rough paper.
stylize:
  style: watercolour
photo3d:
  style: watercolour

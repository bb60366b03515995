# Flat colours and ink outlines.
stylize:
  style: cartoon
photo3d:
  style: cartoon

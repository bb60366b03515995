# Graphite hatching.
stylize:
  style: pencil
photo3d:
  style: pencil

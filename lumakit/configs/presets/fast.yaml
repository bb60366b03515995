# The quickest form of each method, for previews and long videos.
lowlight:
  method: single
  denoise: 0
tonemap:
  method: global
